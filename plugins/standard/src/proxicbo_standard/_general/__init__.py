"""The search for a problem that brings no seeding of its own, and its verdict."""
