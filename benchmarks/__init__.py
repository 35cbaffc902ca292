"""Speed, memory and earnings, measured. docs/benchmarks.md has the figures."""

from pathlib import Path

REAL_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
