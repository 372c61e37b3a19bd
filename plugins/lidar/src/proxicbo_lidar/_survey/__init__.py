"""What all pixels or traces share. Each part must beat plain alternatives on held-out photons."""
