"""Speed, memory and earnings, measured. docs/benchmarks.md has the figures."""

from pathlib import Path

from fleetbid.assets import Battery

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
REFERENCE = Battery("reference", 10, 20, charge_efficiency=0.95, discharge_efficiency=0.95, wear_eur_mwh=10, soc=0.5)
