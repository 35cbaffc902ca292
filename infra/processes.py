"""fleetbid's own processes, on a set of servers."""

import os
import subprocess
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from signal import SIGTERM

import httpx

from fleetbid.runtime.settings import Settings
from fleetbid_cli.commands.serve import Process
from fleetbid_platform.wiring import SERVICES
from infra.daemon import Daemon, StackError, free_port
from infra.servers import Servers

COMMAND = (sys.executable, "-m", "fleetbid_cli")
EVERY_PROCESS = tuple(process.value for process in Process)
EVENT_SERVICES = tuple(name.replace("_", "-") for name in SERVICES)

_CLIENT = httpx.Client(trust_env=False, timeout=30, limits=httpx.Limits(max_keepalive_connections=0))


class Replica(Daemon):
    def __init__(self, service: str, number: int, folder: Path) -> None:
        super().__init__(f"{service}-{number}", folder)
        self.service = service
        port_file = folder / f"{self.name}.port"
        if not port_file.exists():
            port_file.write_text(str(free_port()))
        self.port = int(port_file.read_text())

    @property
    def url(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    def get(self, path: str, **headers: str) -> httpx.Response:
        return _CLIENT.get(self.url + path, headers=headers)

    def is_ready(self) -> bool:
        with suppress(httpx.TransportError):
            return self.get("/readyz").is_success
        return False


class Deployment:
    """One platform. Several can share the servers, each with a database and topics of its own name."""

    def __init__(self, servers: Servers, name: str = "fleetbid", **settings: object) -> None:
        self.servers, self.name, self.folder = servers, name, servers.folder / name
        self.folder.mkdir(exist_ok=True)
        self.replicas: list[Replica] = []
        self.command: Sequence[str] = COMMAND
        self._settings = {
            "database_url": servers.database_url(name),
            "redis_url": servers.redis_url,
            "kafka_servers": servers.kafka_address,
            "kafka_prefix": name,
        } | settings
        self.variables = {f"FLEETBID_{name.upper()}": str(value) for name, value in self._settings.items()}

    @property
    def settings(self) -> Settings:
        return Settings.model_validate(self._settings)

    @property
    def environment(self) -> dict[str, str]:
        return dict(os.environ) | self.variables

    def run(self, *arguments: object) -> str:
        """A command on this platform, and what it printed."""
        done = subprocess.run(
            [*COMMAND, *map(str, arguments)], env=self.environment, capture_output=True, text=True, check=False
        )
        if done.returncode:
            raise StackError(f"fleetbid {arguments[0]} failed: {done.stderr[-3000:]}")
        return done.stdout

    def migrate(self) -> None:
        self.servers.create_database(self.name)
        self.run("migrate")

    def find(self, services: Iterable[str], count: int = 1) -> list[Replica]:
        found = [Replica(service, number + 1, self.folder) for service in services for number in range(count)]
        self.replicas += found
        return found

    def launch(self, replicas: Iterable[Replica]) -> None:
        """Those that are not running, without waiting for them."""
        for replica in replicas:
            if not replica.process():
                # Beat would never tick on a clock that a drill holds still.
                command = COMMAND if replica.service == Process.BEAT else self.command
                replica.start([*command, "run", replica.service, "--port", str(replica.port)], self.environment)

    def start(self, replicas: Iterable[Replica]) -> None:
        self.launch(replicas := list(replicas))
        for replica in replicas:
            replica.wait_ready(replica.is_ready)

    def stop(self) -> dict[str, int | None]:
        """Each process's exit code."""
        for replica in self.replicas:
            replica.signal(SIGTERM)
        return {replica.name: replica.wait() for replica in self.replicas}
