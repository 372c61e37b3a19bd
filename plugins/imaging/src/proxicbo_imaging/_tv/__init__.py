"""Constrained total variation."""
