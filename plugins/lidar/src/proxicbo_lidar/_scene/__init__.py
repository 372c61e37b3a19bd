"""Scans: depth maps, pixel by pixel or with the help of neighbours."""
