"""The fault simulator's first seeds. `make bench ONLY=faults` runs a thousand, and shows that it finds faults."""

import subprocess
import sys

import pytest

from infra.simulator.run import homes, run


@pytest.fixture(scope="module")
def folder():
    with homes() as made:
        yield made


@pytest.mark.parametrize("seed", range(20))
def test_no_invariant_breaks(folder, seed):
    outcome = run(seed, folder)
    assert outcome.broken is None, "\n".join(outcome.story)


def test_a_seed_repeats_exactly_in_another_process(folder):
    again = subprocess.run([sys.executable, "-m", "infra.simulator", "3"], capture_output=True, text=True, check=True)
    outcome = run(3, folder)
    assert again.stdout.splitlines() == [*outcome.story, f"seed 3, digest {outcome.digest}: all held"]
