"""Beam seeding: grows starting points one entry at a time."""
