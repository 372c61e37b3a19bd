"""Studies that measure what the paper's theorems promise."""
