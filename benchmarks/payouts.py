"""A month's payouts, by the number of owners."""

import time
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path
from tempfile import TemporaryDirectory

from fleetbid.contracts import BatteryContribution, Contract, ContractKind, Contribution
from fleetbid.events import OwnersMetered
from fleetbid.runtime.settings import Settings
from fleetbid.time import days_between
from fleetbid_platform.wiring import open_platform
from fleetbid_settlement.core.ledger import Entry
from fleetbid_settlement.store.ledger import append
from fleetbid_settlement.store.payouts import keep_contributions, payouts_of, share_result

_DAYS, _NOW = days_between(date(2026, 6, 1), date(2026, 6, 30)), datetime(2026, 7, 1, tzinfo=UTC)
_CONTRACT, _EUR_A_DAY = Contract(ContractKind.SHARE, Decimal("0.8")), Decimal("123456.78")


def measure(owners: int) -> tuple[float, float]:
    """The CPU seconds to share one day, and to work out the month."""
    given = tuple(Contribution(f"owner-{n}", _CONTRACT, 0.01, 0.01 + n % 7 / 1000, 0, 0.1) for n in range(owners))
    batteries = tuple(BatteryContribution(one.owner, f"of-{one.owner}", *one[2:]) for one in given)
    with TemporaryDirectory() as folder, open_platform(Settings(home=Path(folder)), quiet=True) as platform:
        began = time.process_time()
        for day in _DAYS:
            metered = OwnersMetered.model_construct(
                pool_id="pool",
                day=day,
                replayed=False,
                parts=1,
                contributions=given,
                unavailable_mw=(0.0,) * owners,
                batteries=batteries,
            )
            with platform.database.transaction() as session:
                append(
                    session,
                    "pool",
                    [Entry(str(day), day, "receivable:day-ahead", "revenue:day-ahead", _EUR_A_DAY)],
                    _NOW,
                )
                keep_contributions(session, metered)
                share_result(session, "pool", day, _NOW)
        shared = time.process_time()
        with platform.database.reading() as session:
            lines = payouts_of(session, "pool", "2026-06")
        ended = time.process_time()
    assert (len(lines), sum(line.payout_eur + line.fee_eur for line in lines)) == (owners, len(_DAYS) * _EUR_A_DAY)
    return (shared - began) / len(_DAYS), ended - shared


def main() -> None:
    print("| Owners | Sharing a day, s | A month's payouts, s |\n|---|---|---|")
    for owners in 1_000, 10_000, 100_000:
        print("| {:,} | {:.2f} | {:.2f} |".format(owners, *measure(owners)), flush=True)


if __name__ == "__main__":
    main()
