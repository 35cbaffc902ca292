"""One `serve` to a home."""

import os
import re
import signal
import socket
import subprocess

from infra.processes import COMMAND
from tests.builders import served


def refused_and_killed(port=None):
    """Starts a second beside a first, then kills the first. Its port is the first's unless one is given."""
    with subprocess.Popen([*COMMAND, "serve", "--port", "0"], stdout=subprocess.PIPE, text=True) as first:
        try:
            address = next(line for line in first.stdout if "http://" in line).split()[-1]
            command = [*COMMAND, "serve", "--port", port or address.rpartition(":")[2]]
            second = subprocess.run(command, capture_output=True, text=True, check=False, timeout=120)
        finally:
            os.kill(first.pid, signal.SIGKILL)
    assert second.returncode == 2
    named = f"already served by fleetbid serve, process {first.pid} on {socket.gethostname()[:30]}"
    assert re.search(rf"{re.escape(named)}\S*, at {address} since 20\S+Z; use that one", second.stderr)
    with served() as (client, _):
        assert client.get("/healthz").is_success


def test_a_second_serve_names_the_first_and_a_killed_one_blocks_nobody():
    refused_and_killed()
