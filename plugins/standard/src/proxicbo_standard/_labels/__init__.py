"""Units and coordinates, which a call settles once, before it works on plain numbers."""
