"""Orders for each gate."""
