"""Valuations whose revenues are found from prices, their sweeps, and their files and page."""
