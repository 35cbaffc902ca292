"""What the order check costs in a backtest, and whether it refuses any of the strategy's orders."""

import time
from collections import Counter
from dataclasses import replace
from datetime import date
from unittest import mock

from benchmarks.trading import FILES, THREE_MARKETS, request, show, traded
from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.products import Market
from fleetbid_execution.core.check import check_orders

FIRST, LAST = date(2024, 6, 10), date(2024, 7, 9)
DAYS = (LAST - FIRST).days + 1


def main() -> None:
    totals = {"Gates": Counter(), "Quarter hours": Counter()}

    def timed(orders, account):  # noqa: ANN001, ANN202
        began = time.process_time()
        refusals = check_orders(orders, account)
        seconds = time.process_time() - began
        totals["Gates" if account.gate else "Quarter hours"].update(
            orders=len(orders), refused=len(refusals), seconds=seconds
        )
        return refusals

    files = (*FILES, "market/intraday.csv", "market/afrr_activation_2024.csv")
    asked = request(FIRST, LAST, (*THREE_MARKETS, Market.INTRADAY), files)
    with (
        mock.patch("fleetbid_studies.engine.check_orders", timed),
        mock.patch("fleetbid_execution.core.quoting.check_orders", timed),
    ):
        traded(replace(asked, capacity_only=False, forecasting=ForecastChoice(ForecastModel.SEASONAL)))
    show(
        ("", "Orders", "Refused", "CPU time, s", "Scaled to a year, s"),
        (
            (name, f"{n['orders']:,}", str(n["refused"]), f"{n['seconds']:.2f}", f"{n['seconds'] * 365 / DAYS:.1f}")
            for name, n in totals.items()
        ),
    )


if __name__ == "__main__":
    main()
