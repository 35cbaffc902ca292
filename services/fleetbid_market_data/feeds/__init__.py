"""Clients of the publishers' services. They only ask; the file readers read each reply."""

from collections.abc import Iterator
from contextlib import contextmanager

import httpx

from fleetbid.errors import InputError
from fleetbid.runtime.clock import Clock
from fleetbid_market_data.core.subjects import SUBJECTS, Subject, chosen
from fleetbid_market_data.feeds.energy_charts import EnergyCharts
from fleetbid_market_data.feeds.entsoe import Entsoe
from fleetbid_market_data.feeds.feed import Feed
from fleetbid_market_data.feeds.netztransparenz import Netztransparenz
from fleetbid_market_data.feeds.regelleistung import Regelleistung
from fleetbid_market_data.feeds.settings import FeedSettings
from fleetbid_market_data.feeds.smard import Smard
from fleetbid_market_data.feeds.transport import RetryPolicy, Transport

FEEDS: dict[str, type[Feed]] = {
    kind.name: kind for kind in (Smard, EnergyCharts, Entsoe, Regelleistung, Netztransparenz)
}


def choose(
    settings: FeedSettings, sources: str | None = None, series: str | None = None
) -> tuple[list[type[Feed]], list[Subject]]:
    """The sources in the order in which they are asked, and what to ask for. Options stand above settings."""
    option, sources = ("--source", sources) if sources else ("FLEETBID_FEEDS", settings.feeds)
    if not sources:
        return [], []
    kinds = [FEEDS[name] for name in chosen(option, sources, FEEDS)]
    for kind in kinds:
        for name in (name for name in kind.needs if getattr(settings, name) is None):
            raise InputError(f"{option} has {kind.name}, which needs FLEETBID_{name.upper()}")
    offered = {name for kind in kinds for name in kind.subjects}
    named = series is not None
    option, series = ("--series", series) if series else ("FLEETBID_FEED_SERIES", settings.feed_series)
    if not series:
        return kinds, [subject for subject in SUBJECTS if subject.by_default and subject.name in offered]
    names = chosen(option, series, (subject.name for subject in SUBJECTS))
    # --source may narrow what the settings name.
    for name in (name for name in names if name not in offered and (named or sources == settings.feeds)):
        others = " or ".join(kind.name for kind in FEEDS.values() if name in kind.subjects)
        raise InputError(f"{option} has {name}, which needs the source {others}")
    return kinds, [subject for subject in SUBJECTS if subject.name in offered.intersection(names)]


@contextmanager
def open_feeds(
    kinds: list[type[Feed]], settings: FeedSettings, clock: Clock, retries: RetryPolicy
) -> Iterator[list[Feed]]:
    with httpx.Client(timeout=settings.feed_timeout_seconds, headers={"User-Agent": "fleetbid"}) as client:
        yield [kind(settings, Transport(client, kind.rate, retries, clock)) for kind in kinds]
