"""The ledger and the daily statements."""
