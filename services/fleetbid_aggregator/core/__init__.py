"""The service's decisions, as pure functions on plain values."""
