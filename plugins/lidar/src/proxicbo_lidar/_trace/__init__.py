"""Point measurements: traces on a running clock, and single histograms."""
