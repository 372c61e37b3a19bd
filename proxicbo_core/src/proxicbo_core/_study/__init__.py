"""The study runner. Its public names are in ``proxicbo_core.study``."""
