"""Prices for markets that do not exist yet, after Nitsch et al. 2021. Agents bid, and the auctions clear."""

from fleetbid_studies.simulation.market import simulate
from fleetbid_studies.simulation.outcome import Simulation

__all__ = ["Simulation", "simulate"]
