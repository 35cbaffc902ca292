"""Pools of batteries: what each can offer, and each battery's share of the work."""
