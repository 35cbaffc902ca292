"""Market series, and what was known of them at any moment."""
