"""The baselines that the paper compares against."""
