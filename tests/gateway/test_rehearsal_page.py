"""Runs the commands of docs/rehearsal.md in two shells, as its reader does."""

import os
import re
import shlex
import subprocess
from pathlib import Path
from shutil import which

from fleetbid.runtime.settings import Settings
from fleetbid_cli.commands import demo
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_studies.samples import simulated_market
from tests.builders import COMMAND, lacking

PAGE = (Path(__file__).parents[2] / "docs" / "rehearsal.md").read_text()
STEPS = r"^```sh\n(.*?)^```\n(?:\n```text\n(.*?)^```)?"


def write_the_demos_prices(folder):
    """As `fleetbid demo` leaves them, without its minute of trading."""
    market = simulated_market(demo._FIRST_DAY - demo._HISTORY, demo._LAST_DAY, Settings().rule_book())
    folder.mkdir(parents=True)
    (folder / "simulated_market.csv").write_text(write_series_file(market))


def test_the_page_takes_500_batteries_through_all_gates_to_a_settled_statement(tmp_path):
    if not (which("curl") and which("bash")):
        lacking("curl or bash is not on the PATH")
    write_the_demos_prices(tmp_path / ".fleetbid" / "demo")
    program = shlex.join(COMMAND)
    shell = {"cwd": tmp_path, "env": os.environ | {"HOME": str(tmp_path), "no_proxy": "*"}, "text": True}

    def bash(script):
        return ["bash", "-euo", "pipefail", "-c", f'fleetbid() {{ {program} "$@"; }}\n{script}']

    (start, _), (preamble, _), *steps = re.findall(STEPS, PAGE, re.M | re.S)
    start = start.replace("fleetbid serve", f"exec {program} serve --port 0")
    with subprocess.Popen(bash(start), stdout=subprocess.PIPE, **shell) as server:
        try:
            key = next(line.split()[-1] for line in server.stdout if "fb_" in line)
            url = server.stdout.readline().split()[-1]
            preamble = preamble.replace("http://127.0.0.1:8000", url).replace("fb_...", key)
            for script, shown in steps:
                done = subprocess.run(bash(preamble + script), capture_output=True, **shell)
                assert done.returncode == 0, (script, done.stdout, done.stderr)
                in_order = ".*".join(re.escape(part.strip()) for part in shown.split("..."))
                assert re.search(in_order, done.stdout, re.S), (script, done.stdout[:1500])
        finally:
            server.terminate()
    assert any('"settled":true' in shown for _, shown in steps)
