"""A process that outlives its starter, and can be found again through a file."""

import os
import socket
import subprocess
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from signal import SIGCONT, SIGKILL, SIGSTOP, SIGTERM, Signals

import psutil

_handed_out: set[int] = set()


class StackError(RuntimeError):
    pass


def free_port() -> int:
    """Below the ports that Linux gives to clients, one of which could take it while its server is restarted."""
    start = os.getpid() * 97
    for port in (20_000 + (start + step) % 12_000 for step in range(12_000)):
        if port not in _handed_out:
            with suppress(OSError), socket.create_server(("127.0.0.1", port)):
                _handed_out.add(port)
                return port
    raise StackError("there is no free port")


def wait_until(condition: Callable[[], object], what: str, seconds: float = 180) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise StackError(f"waited {seconds:g} s in vain for {what}")
        time.sleep(0.05)


class Daemon:
    def __init__(self, name: str, folder: Path) -> None:
        self.name, self.log, self._pid_file = name, folder / f"{name}.log", folder / f"{name}.pid"
        self._child: subprocess.Popen[bytes] | None = None

    def start(
        self, command: Sequence[str | Path], env: Mapping[str, str] | None = None, user: str | None = None
    ) -> None:
        with self.log.open("ab") as log:
            self._child = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                env=env,
                user=user,
                start_new_session=True,
            )
        # With its start time, a pid is never mistaken for a later process that got the same number.
        self._pid_file.write_text(f"{self._child.pid} {psutil.Process(self._child.pid).create_time()}")

    def process(self) -> psutil.Process | None:
        with suppress(FileNotFoundError, psutil.NoSuchProcess):
            pid, started = self._pid_file.read_text().split()
            process = psutil.Process(int(pid))
            if abs(process.create_time() - float(started)) < 2 and process.status() != psutil.STATUS_ZOMBIE:
                return process
        return None

    def wait_ready(self, is_ready: Callable[[], object]) -> None:
        def ready() -> object:
            if self.process() is None:
                raise StackError(f"{self.name} has ended; {self.log} says:\n{self.log.read_text()[-3000:]}")
            return is_ready()

        wait_until(ready, f"{self.name} to be ready; see {self.log}")

    def signal(self, number: Signals) -> None:
        if process := self.process():
            process.send_signal(number)

    @contextmanager
    def frozen(self) -> Iterator[None]:
        """With its children: each of PostgreSQL's leads a session of its own, so no signal to a group reaches them."""
        if (process := self.process()) is None:
            raise StackError(f"{self.name} is not running")
        stopped = [process]
        try:
            process.send_signal(SIGSTOP)
            wait_until(lambda: process.status() == psutil.STATUS_STOPPED, f"{self.name} to stand still")
            for child in process.children(recursive=True):
                with suppress(psutil.NoSuchProcess):
                    stopped.append(child)
                    child.send_signal(SIGSTOP)
            yield
        finally:
            for one in stopped:
                with suppress(psutil.NoSuchProcess):
                    one.send_signal(SIGCONT)

    def wait(self, seconds: float = 60) -> int | None:
        """The exit code, if this process started it. One that takes too long is killed."""
        try:
            wait_until(lambda: self.process() is None, f"{self.name} to end", seconds)
        except StackError:
            self.signal(SIGKILL)
        self._pid_file.unlink(missing_ok=True)
        return self._child.wait() if self._child else None

    def stop(self, number: Signals = SIGTERM) -> int | None:
        self.signal(number)
        return self.wait()
