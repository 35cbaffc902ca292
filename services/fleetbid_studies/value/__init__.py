"""Valuations: the cash flows, revenues found from prices, sweeps, and their files and page."""
