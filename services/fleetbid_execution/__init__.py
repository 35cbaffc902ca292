"""The order check, each order's life, and the venue."""
