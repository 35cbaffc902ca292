"""Runs the given seeds and tells each one's faults. `--keep` copies the last one's home to a folder."""

import argparse
import sys
from pathlib import Path

from infra.simulator.run import homes, run

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("seeds", type=int, nargs="+")
parser.add_argument("--keep", type=Path, metavar="DIR")
given = parser.parse_args()
with homes() as folder:
    outcomes = [run(seed, folder, given.keep) for seed in given.seeds]
for outcome in outcomes:
    print(*outcome.story, f"seed {outcome.seed}, digest {outcome.digest}: {outcome.broken or 'all held'}", sep="\n")
sys.exit(any(outcome.broken for outcome in outcomes))
