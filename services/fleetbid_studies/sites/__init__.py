"""Runs of one site: with foresight or with forecasts, its bills with and without the battery, and the report."""
