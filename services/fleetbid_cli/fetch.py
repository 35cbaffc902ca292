"""`fleetbid fetch`: fills a span of days, and says what came of it."""

from datetime import date

from fleetbid.errors import InputError, StoppedError
from fleetbid.time import days_between, delivery_day, local_moment
from fleetbid_cli.terminal import progress_bar, show_table, show_warnings
from fleetbid_market_data.actions.fetching import Fetcher, Outcome
from fleetbid_market_data.core.subjects import describe_days
from fleetbid_market_data.feeds import FEEDS, choose, open_feeds
from fleetbid_market_data.feeds.settings import FeedSettings
from fleetbid_market_data.feeds.transport import RetryPolicy
from fleetbid_platform.wiring import open_platform

_RETRIES = RetryPolicy(attempts=4, seconds=900)
"""Long enough to sit out ENTSO-E's ban of ten minutes."""


def fetch_days(first: date, last: date | None, sources: str | None, series: str | None, *, again: bool) -> None:
    settings = FeedSettings.load()
    kinds, subjects = choose(settings, sources, series)
    if not subjects:
        raise InputError(f"no feed is switched on; set FLEETBID_FEEDS or give --source, of {','.join(FEEDS)}")
    if last and first > last:
        raise InputError(f"--from {first} is after --to {last}")
    outcomes: list[Outcome] = []
    warnings = []
    with (
        open_platform(quiet=True) as platform,
        open_feeds(kinds, settings, platform.clock, _RETRIES) as feeds,
        progress_bar("Fetching") as progress,
    ):
        fetcher = Fetcher(platform, feeds, lambda share: progress((len(outcomes) + share) / len(subjects)))
        for subject in subjects:
            until = subject.worth_asking_until(platform.clock(), platform.rules)
            asked = days_between(first, last or max(first, delivery_day(until)))
            days = [day for day in asked if local_moment(day) < until]
            if not days or (last and days != asked):
                warnings.append(f"{subject.name} is not yet published for {describe_days(asked[len(days) :])}")
            outcomes.append(fetcher.fill(subject, days, until, days if again else ()))
    _show(outcomes, warnings)
    if failed := [one.subject.name for one in outcomes if one.failures and (one.missing or again)]:
        raise StoppedError(f"a source failed for {', '.join(failed)}; what came is stored, so run this again later")


def _show(outcomes: list[Outcome], warnings: list[str]) -> None:
    rows = [
        (one.subject.name, one.stored.new.total(), one.stored.revised.total(), len(one.missing), ", ".join(one.sources))
        for one in outcomes
    ]
    show_table("Values fetched", ("series", "new", "revised", "days with gaps", "from"), rows)
    for one in outcomes:
        warnings += [*one.stored.warnings, *one.failure_reports().values()]
        if one.missing and not one.failures:
            warnings.append(f"no source has all of {one.subject.name} for {describe_days(one.missing)}")
    show_warnings(warnings)
