"""Tools for running and changing fleetbid from a checkout. They are not part of the wheel."""
