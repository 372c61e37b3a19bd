"""The conformance checks. Their public names are in ``proxicbo_core.testing``."""
