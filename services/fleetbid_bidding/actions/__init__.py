"""The work that needs more than the core."""
