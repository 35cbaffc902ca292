"""The routes that belong to no trading service."""
