"""The aggregator's tables. Importing this makes all of them known to SQLModel."""

from fleetbid_aggregator.store import pools, register

__all__ = ["pools", "register"]
