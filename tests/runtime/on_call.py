"""What someone on call sees of a platform."""

from sqlmodel import col, select

from fleetbid.runtime.alerts import ACTIVE, AlertRow
from fleetbid.runtime.probes import Probes


def readiness(platform):
    """Asked again if a busy machine made the database seem silent."""
    for _ in range(10):
        reply = Probes(platform.database, platform.clock, platform.loops).readiness()
        if reply.body != b"the database does not answer":
            break
    return reply.status_code, reply.body.decode()


def active(platform, kind=""):
    """The messages of the alerts that are not over, by cause."""
    with platform.database.reading() as session:
        rows = session.exec(select(AlertRow).where(col(AlertRow.state).in_(ACTIVE)))
        return {row.cause: row.message for row in rows if row.kind.startswith(kind)}
