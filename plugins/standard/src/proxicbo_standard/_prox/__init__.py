"""Convex terms, one to a file."""
