"""Negative log-likelihoods, one to a file."""
