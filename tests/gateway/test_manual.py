"""Runs the curl calls of docs/api.md against a real server. A heading that begins with a time moves the clock."""

import json
import os
import re
import subprocess
from pathlib import Path
from shutil import copy, which

from fleetbid.runtime.jobs import run_job, unfinished_jobs
from fleetbid_gateway.admission import GatewaySettings
from fleetbid_platform.jobs.running import tasks
from tests.api_client import client_of, key_for
from tests.builders import berlin, lacking
from tests.desk import Desk

MANUAL = (Path(__file__).parents[2] / "docs" / "api.md").read_text()
STEPS = r"^### (\d\d:\d\d)|^```sh\n(.*?)^```\n(?:\n```(json|text)\n(.*?)^```)?"


def holds(reply, shown):
    """The manual shows a part of each reply, and writes ... for what differs from day to day."""
    if isinstance(shown, dict):
        return isinstance(reply, dict) and all(name in reply and holds(reply[name], one) for name, one in shown.items())
    if isinstance(shown, list):
        return len(reply) >= len(shown) and all(map(holds, reply, shown))
    return shown == "..." or reply == shown


def test_the_manuals_trading_day_runs_as_it_is_written(platform, clock, samples, serving, tmp_path):
    if not (which("curl") and which("bash")):
        lacking("curl or bash is not on the PATH")
    copy(samples / "market.csv", tmp_path / "prices.csv")
    copy(samples / "reference.csv", tmp_path / "fleet.csv")
    clock.now, calls = berlin("2025-10-25T07:00"), 0
    (first, *steps) = re.findall(STEPS, MANUAL.split("## A trading day")[1].split("\n## ")[0], re.M | re.S)
    with serving(platform) as url:
        preamble = first[1].replace("http://127.0.0.1:8000", url).replace("fb_...", key_for(platform))
        for time, script, kind, shown in steps:
            if time:
                Desk(platform, clock).tick(time)
                continue
            command = ["bash", "-euo", "pipefail", "-c", preamble + script]
            done = subprocess.run(
                command, cwd=tmp_path, env=os.environ | {"no_proxy": "*"}, capture_output=True, text=True
            )
            assert kind == "json" or done.returncode == 0, (script, done.stdout, done.stderr)
            if kind == "json":
                assert holds(json.loads(done.stdout), json.loads(shown)), (script, done.stdout[:1500])
            elif kind == "text":
                assert all(part.strip() in done.stdout for part in shown.split("...")), (script, done.stdout[:1500])
            with platform.database.reading() as session:
                waiting = unfinished_jobs(session)
            for job_id in waiting:
                run_job(platform, tasks(), job_id)
            calls += script.count("api ")
    assert calls > 15


def test_the_manual_names_every_route_and_limit(platform):
    paths = {re.sub(r"\{\w+\}", "ID", route.path.removeprefix("/v1/")) for route in client_of(platform).app.state.table}
    written = re.sub(r"\b(POOL|GATE|WHEN|DAY|MONTH|NAME)\b", "ID", MANUAL)
    assert sorted(path for path in paths if not re.search(rf"[ `]{path}`", written)) == []
    assert [name for name in GatewaySettings.model_fields if f"`FLEETBID_{name.upper()}`" not in MANUAL] == []
