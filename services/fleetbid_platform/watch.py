"""Raises alerts for what is wrong with this process's loops or its time, and ends them."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import timedelta

from fleetbid.runtime.alerts import AlertKind, active_alerts, raise_alert, resolve_alerts
from fleetbid.runtime.loops import Loop
from fleetbid.runtime.service import Runtime
from fleetbid.runtime.timekeeping import doubted_step, timetables_ahead, timetables_overdue

_SECONDS_BETWEEN_LOOKS, _LIMIT_SECONDS = 5.0, 300
_LAPSE = timedelta(minutes=1)


def check_clock(runtime: Runtime) -> None:
    with runtime.database.reading() as session:
        ahead = timetables_ahead(session, runtime.clock())
    _report(runtime, AlertKind.CLOCK, "", {"step": doubted_step(runtime.clock), "timetables": ahead})


@contextmanager
def watching(runtime: Runtime, *, runs_pools: bool) -> Iterator[None]:
    """In a thread of its own, so that it can tell of any other. `runs_pools` is for the process of the daily runs."""
    watch = Loop("watch", _LIMIT_SECONDS, is_starting=True)

    def look() -> None:
        troubles = {f"loop/{loop.name}": loop.trouble for loop in runtime.loops.running() if loop is not watch}
        if runs_pools:
            with runtime.database.reading() as session:
                troubles["loop/timetables"] = timetables_overdue(session, runtime.clock())
        _report(runtime, AlertKind.STALLED_SERVICE, "loop/", troubles)
        check_clock(runtime)

    thread = runtime.loops.start(watch, _SECONDS_BETWEEN_LOOKS, look)
    try:
        yield
    finally:
        watch.stopping.set()
        thread.join()


def _report(runtime: Runtime, kind: AlertKind, subjects: str, troubles: Mapping[str, str | None]) -> None:
    """A replica cannot know whether another has the same trouble, so its alert lapses once none raises it again."""
    found = {subject: message for subject, message in troubles.items() if message}
    is_alone = not runtime.settings.kafka_servers
    with runtime.database.reading() as session:
        may_end = is_alone and any(alert.subject.startswith(subjects) for alert in active_alerts(session, kind))
    if not (found or may_end):
        return
    with runtime.database.transaction() as session:
        now = runtime.clock()
        for subject, message in sorted(found.items()):
            raise_alert(session, kind, subject, message, now, until=None if is_alone else now + _LAPSE)
        if may_end:
            resolve_alerts(session, kind, subjects, now, but=found)
