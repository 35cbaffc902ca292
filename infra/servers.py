"""Installs and runs real Kafka, PostgreSQL and Redis servers on loopback, with their data in one folder."""

import json
import os
import secrets
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from functools import partial
from pathlib import Path
from signal import SIGINT, SIGKILL, SIGQUIT, SIGTERM

import psycopg
from redis import Redis, RedisError

from infra.daemon import Daemon, StackError, free_port

STATE = Path(__file__).resolve().parents[1] / ".stack"
NAMES = ("postgres", "redis", "kafka")

_POM = Path(__file__).resolve().parent / "kafka" / "pom.xml"
_JARS = STATE / "kafka-jars"
_JAVA = ("java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1", "-cp", f"{_JARS}/*")
_QUIET = "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"
_IS_ROOT = os.geteuid() == 0


def postgres_program(name: str) -> str | None:
    """Debian keeps the server's programs off the path."""
    installed = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: float(path.parts[-3]))
    return str(installed[-1]) if installed else shutil.which(name)


def _missing_packages() -> list[str]:
    programs = {
        "postgresql": postgres_program("initdb"),
        "redis-server": shutil.which("redis-server"),
        "default-jre-headless": shutil.which("java"),
        "maven": _has_kafka() or shutil.which("mvn"),
        "openssl": shutil.which("openssl"),
    }
    return [package for package, found in programs.items() if not found]


def _has_kafka() -> bool:
    return (_JARS / "pom.xml").exists() and (_JARS / "pom.xml").read_bytes() == _POM.read_bytes()


def missing() -> list[str]:
    return _missing_packages() + ["Kafka"] * (not _has_kafka())


def install_packages(packages: Sequence[str]) -> None:
    if not packages:
        return
    if not shutil.which("apt-get"):
        raise StackError(f"install these, or their like, first: {', '.join(packages)}")
    apt = [*([] if _IS_ROOT else ["sudo"]), "env", "DEBIAN_FRONTEND=noninteractive", "apt-get", "-qq"]
    _run([*apt, "update"])
    _run([*apt, "install", "--yes", "--no-install-recommends", *packages])


def install() -> None:
    install_packages(_missing_packages())
    if not _has_kafka():
        shutil.rmtree(_JARS, ignore_errors=True)
        _run(
            [
                "mvn",
                "-q",
                "-B",
                "-f",
                _POM,
                "dependency:copy-dependencies",
                "-DincludeScope=runtime",
                f"-DoutputDirectory={_JARS}",
            ]
        )
        shutil.copy(_POM, _JARS)


def _run(command: Sequence[str | Path], user: str | None = None) -> None:
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, capture_output=True, text=True, cwd="/", user=user, check=False
    )
    if done.returncode:
        raise StackError(f"{' '.join(map(str, command))} failed:\n{done.stdout[-2000:]}{done.stderr[-2000:]}")


class Servers:
    """Ports and passwords are chosen at the first start, and kept in the folder."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.more_kafka_properties: dict[str, str] = {}
        self.more_kafka_listeners: dict[str, tuple[int, int]] = {}
        """By name: its port, and the port that its clients are told. Only SASL_SSL is not in plain text."""
        folder.mkdir(parents=True, exist_ok=True)
        if not (choices := folder / "servers.json").exists():
            ports = {name: free_port() for name in (*NAMES, "controller")}
            write_secret(choices, json.dumps({"ports": ports, "password": secrets.token_hex(16)}))
        chosen = json.loads(choices.read_text())
        self.ports: dict[str, int] = chosen["ports"]
        self.password: str = chosen["password"]
        self.daemons = {name: Daemon(name, folder) for name in NAMES}

    def database_url(self, database: str) -> str:
        return f"postgresql://fleetbid:{self.password}@127.0.0.1:{self.ports['postgres']}/{database}"

    @property
    def redis_url(self) -> str:
        return f"redis://:{self.password}@127.0.0.1:{self.ports['redis']}/0"

    @property
    def kafka_address(self) -> str:
        return f"127.0.0.1:{self.ports['kafka']}"

    def start(self, names: Sequence[str] = NAMES) -> None:
        starts: dict[str, Callable[[], None]] = {
            "postgres": self._start_postgres,
            "redis": self._start_redis,
            "kafka": self._start_kafka,
        }
        for name in names:
            if not self.daemons[name].process():
                starts[name]()
        for name in names:
            self.daemons[name].wait_ready(partial(self._answers, name))

    def stop(self) -> None:
        for name in reversed(NAMES):
            self.daemons[name].stop(SIGINT if name == "postgres" else SIGTERM)

    def crash(self, name: str) -> None:
        """Without a chance to tidy up. SIGQUIT is how PostgreSQL's processes are all ended at once."""
        self.daemons[name].stop(SIGQUIT if name == "postgres" else SIGKILL)

    def create_database(self, name: str) -> None:
        with psycopg.connect(self.database_url("postgres"), autocommit=True) as connection:
            if not connection.execute("SELECT 1 FROM pg_database WHERE datname = %s", [name]).fetchone():
                connection.execute(psycopg.sql.SQL("CREATE DATABASE {}").format(psycopg.sql.Identifier(name)))

    def _answers(self, name: str) -> bool:
        with suppress(OSError, RedisError, psycopg.OperationalError):
            if name == "postgres":
                psycopg.connect(self.database_url("postgres")).close()
            elif name == "redis":
                with closing(Redis.from_url(self.redis_url)) as redis:
                    redis.ping()
            else:
                socket.create_connection(("127.0.0.1", self.ports["kafka"]), timeout=1).close()
            return True
        return False

    def _start_postgres(self) -> None:
        """PostgreSQL refuses to run as root."""
        data, user = self.folder / "postgres", "postgres" if _IS_ROOT else None
        if not (data / "PG_VERSION").exists():
            data.mkdir(mode=0o700, exist_ok=True)
            with tempfile.NamedTemporaryFile("w") as password:
                print(self.password, file=password, flush=True)
                if user:
                    for path in (data, password.name):
                        shutil.chown(path, user)
                    if subprocess.run(["test", "-w", data], user=user, cwd="/", check=False).returncode:
                        raise StackError(
                            f"the user postgres cannot reach {data}; set STACK_FOLDER to a folder that it can"
                        )
                options = [
                    "--username=fleetbid",
                    f"--pwfile={password.name}",
                    "--auth=scram-sha-256",
                    "--no-locale",
                    "-EUTF8",
                ]
                _run([postgres_program("initdb") or "initdb", "-D", data, *options], user)
        settings = (
            "listen_addresses=127.0.0.1",
            f"port={self.ports['postgres']}",
            "unix_socket_directories=",
            "max_connections=300",
        )
        command = [
            postgres_program("postgres") or "postgres",
            "-D",
            str(data),
            *(f"--{setting}" for setting in settings),
        ]
        self.daemons["postgres"].start(command, user=user)

    def _start_redis(self) -> None:
        """It keeps nothing on disk: every task can be made again from the database."""
        settings = f'bind 127.0.0.1\nport {self.ports["redis"]}\nrequirepass {self.password}\nsave ""\n'
        self.daemons["redis"].start(["redis-server", write_secret(self.folder / "redis.conf", settings)])

    def _start_kafka(self) -> None:
        controller, data = f"127.0.0.1:{self.ports['controller']}", self.folder / "kafka"
        listeners = {"PLAINTEXT": (self.ports["kafka"],) * 2} | self.more_kafka_listeners
        own, told = (",".join(f"{name}://127.0.0.1:{ports[n]}" for name, ports in listeners.items()) for n in (0, 1))
        protocols = dict.fromkeys(("CONTROLLER", *listeners), "PLAINTEXT") | {"SASL_SSL": "SASL_SSL"}
        properties = {
            "process.roles": "broker,controller",
            "node.id": "1",
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "listeners": f"{own},CONTROLLER://{controller}",
            "advertised.listeners": told,
            "log.dirs": str(data),
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": "1",
            "offsets.topic.num.partitions": "4",
            "group.initial.rebalance.delay.ms": "0",
            "group.min.session.timeout.ms": "1000",
            # After a crash, the lone broker need not wait long for its old self to be given up.
            "broker.session.timeout.ms": "3000",
            "broker.heartbeat.interval.ms": "500",
            "log.cleaner.dedupe.buffer.size": str(2**23),
        } | self.more_kafka_properties
        file = write_secret(
            self.folder / "kafka.properties", "".join(f"{name}={value}\n" for name, value in properties.items())
        )
        if not (data / "meta.properties").exists():
            _run(
                [
                    *_JAVA,
                    _QUIET,
                    "kafka.tools.StorageTool",
                    "format",
                    f"--cluster-id={secrets.token_urlsafe(16)}",
                    "--config",
                    file,
                ]
            )
        self.daemons["kafka"].start([*_JAVA, _QUIET, "kafka.Kafka", file])


@contextmanager
def temporary_servers(*preparations: Callable[[Servers], None]) -> Iterator[Servers]:
    with tempfile.TemporaryDirectory(prefix="fleetbid-stack-") as folder:
        Path(folder).chmod(0o711)  # PostgreSQL may run as another user.
        servers = Servers(Path(folder))
        try:
            for prepare in preparations:
                prepare(servers)
            servers.start()
            yield servers
        finally:
            servers.stop()


def write_secret(path: Path, text: str) -> Path:
    path.touch(mode=0o600)
    path.write_text(text)
    return path
