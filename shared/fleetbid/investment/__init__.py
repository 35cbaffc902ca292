"""What a battery is worth to whoever pays for it: before tax, and in the money of one year."""

from fleetbid.investment.appraisal import Valuation, appraise
from fleetbid.investment.assumptions import Assumptions
from fleetbid.investment.revenues import Revenues, Run
from fleetbid.investment.sweeps import Case, Sweep, Trading
from fleetbid.investment.technologies import TECHNOLOGIES

__all__ = ["TECHNOLOGIES", "Assumptions", "Case", "Revenues", "Run", "Sweep", "Trading", "Valuation", "appraise"]
