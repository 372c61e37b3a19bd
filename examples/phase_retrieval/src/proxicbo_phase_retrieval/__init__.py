"""Sparse phase retrieval: find a sparse real signal from the magnitudes ``|A x|``."""
