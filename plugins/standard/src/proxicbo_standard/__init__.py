"""What every domain shares. Its parts are reached by name, through ``proxicbo_core.create``."""
