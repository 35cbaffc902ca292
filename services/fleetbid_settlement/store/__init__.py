"""Settlement's tables. Importing this makes all of them known to SQLModel."""

from fleetbid_settlement.store import ledger, payouts

__all__ = ["ledger", "payouts"]
