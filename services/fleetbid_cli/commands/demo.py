"""A week of trading that needs no input."""

import shlex
import shutil
import sys
from datetime import date, timedelta
from pathlib import Path

from fleetbid_cli.terminal import progress_bar, write_file

_FIRST_DAY, _LAST_DAY = date(2026, 6, 1), date(2026, 6, 7)
_HISTORY = timedelta(weeks=27)
"""Enough to train the trees."""


def demo() -> None:
    """Trade a sample fleet for a week on a simulated market, through all services.

    It works in the folder "demo" inside FLEETBID_HOME, so that simulated prices never mix with real ones.

    Example: fleetbid demo
    """
    from fleetbid.runtime.settings import Settings
    from fleetbid_aggregator.core.fleet_file import write_fleet_file
    from fleetbid_cli.results import show_first_bids, show_trading
    from fleetbid_market_data.core.merge import merge
    from fleetbid_market_data.core.series_file import read_series_file, write_series_file
    from fleetbid_platform.replay import pool_id_for, replay_in_home
    from fleetbid_studies.config import Request, configure_backtest
    from fleetbid_studies.report import against_the_limit, write_report
    from fleetbid_studies.samples import sample_fleet, simulated_market

    settings = Settings.load()
    settings = settings.model_copy(update={"home": settings.home / "demo"})
    rules, batteries = settings.rule_book(), sample_fleet()
    prices = write_series_file(simulated_market(_FIRST_DAY - _HISTORY, _LAST_DAY, rules))
    dataset = merge(read_series_file(prices.encode(), "simulated market"))
    config = configure_backtest(Request(batteries, dataset, rules, _FIRST_DAY, _LAST_DAY, capacity_only=True))
    pool = config.pool(pool_id_for(config, "demo"))

    power_mw = sum(battery.power_mw for battery in batteries)
    fleet = f"{len(batteries)} made-up batteries ({power_mw:.1f} MW)"
    print(f"Trading {fleet} for a week on a simulated market.\n", flush=True)
    with progress_bar("Trading") as progress:
        config, record = replay_in_home(config, pool, progress, settings)
    show_first_bids(pool, record)
    show_trading(config, pool, record, as_json=False)

    home = settings.home
    write_file(home / "report.html", write_report(against_the_limit(config, [(pool, record)])))
    write_file(home / "fleet.csv", write_fleet_file(batteries))
    write_file(home / "simulated_market.csv", prices)
    print(f"\nReport: {home / 'report.html'}\nSample input: fleet.csv and simulated_market.csv beside it")
    command = "fleetbid" if shutil.which("fleetbid") else shlex.quote(str(Path(sys.executable).with_name("fleetbid")))
    print("\nTo see the week in the console at http://127.0.0.1:8000, run this and sign in with the key it prints:")
    print(f"  FLEETBID_HOME={shlex.quote(str(home))} {command} serve")
