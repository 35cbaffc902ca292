"""No Docker engine is needed: these hold the files to the code that they describe."""

import re
from pathlib import Path

import yaml

from fleetbid.runtime.alerts import AlertKind
from fleetbid.runtime.postgres import MOST_JOBS_AT_ONCE, pool_size_of
from fleetbid.runtime.probes import Probes
from fleetbid.runtime.settings import Settings
from infra.processes import EVERY_PROCESS

ROOT = Path(__file__).parents[2]
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())["services"]


def test_compose_runs_every_process_and_prometheus_scrapes_each():
    assert {name: COMPOSE[name]["command"].split()[1] for name in EVERY_PROCESS} == {n: n for n in EVERY_PROCESS}
    (job,) = yaml.safe_load((ROOT / "infra/monitoring/prometheus.yml").read_text())["scrape_configs"]
    assert sorted(job["dns_sd_configs"][0]["names"]) == sorted(EVERY_PROCESS)


def test_no_container_runs_as_root_lacks_a_health_check_or_has_a_default_secret():
    dockerfile = (ROOT / "infra/Dockerfile").read_text()
    assert re.search(r"^USER [1-9].*^HEALTHCHECK", dockerfile, re.M | re.S)
    for service in COMPOSE.values():
        assert "build" in service or (service["user"] != "root" and service["healthcheck"]["test"])
    assert set(re.findall(r"\$\{\w+(..)", (ROOT / "docker-compose.yml").read_text())) == {":?"}
    assert [name for name, service in COMPOSE.items() if "ports" in service] == ["gateway"]


def test_all_processes_together_cannot_open_more_connections_than_postgresql_allows():
    """With a command beside them, and the four replicas of bidding that the manual shows."""
    processes = [*EVERY_PROCESS, *["job"] * MOST_JOBS_AT_ONCE, "command", *["bidding"] * 3]
    allowed = int(COMPOSE["postgres"]["command"][-1].removeprefix("max_connections="))
    reserved_for_superusers = 3
    assert sum(pool_size_of(process) + 1 for process in processes) <= allowed - reserved_for_superusers


def test_every_process_sees_the_operators_files_where_the_manual_puts_them():
    manuals = (ROOT / "docs/operations.md").read_text() + (ROOT / "docs/venues.md").read_text()
    read = [
        re.search(rf"FLEETBID_{name}=(/[\w/.]+)", manuals)[1] for name in ("VENUES_FILE", "RULES_FILE", "STRATEGIES")
    ]
    written = re.search(r'^folder = "(.+?)"', manuals, re.M)[1]
    for name in (*EVERY_PROCESS, "migrate"):
        modes = {target: mode for _, target, *mode in (volume.split(":") for volume in COMPOSE[name]["volumes"])}
        assert [modes[str(Path(path).parent)] for path in (*read, written)] == [["ro"], ["ro"], ["ro"], []]


def test_the_monitoring_rules_name_only_metrics_that_exist(platform):
    page = Probes(platform.database, platform.clock).metrics().body.decode()
    named = set(re.findall(r"fleetbid_\w+", (ROOT / "infra/monitoring/rules.yml").read_text()))
    assert {name.removesuffix("_bucket") for name in named} <= set(re.findall(r"# TYPE (\w+)", page))


def test_the_manual_has_every_setting_and_alert():
    manual = (ROOT / "docs/operations.md").read_text()
    assert [name for name in (*map(str.upper, Settings.model_fields), *AlertKind) if f"`{name}`" not in manual] == []
