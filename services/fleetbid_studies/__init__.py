"""Backtests and the limit of what can be earned, without the services' bus."""
