"""What a battery is worth."""

from pathlib import Path
from typing import Annotated

import typer

from fleetbid_cli import options as opt
from fleetbid_cli.options import Text, option
from fleetbid_cli.terminal import progress_bar, write_file

_BATTERY, _REVENUE, _COSTS, _TIME = "The battery", "Its revenue: --run, --revenue or --data", "Its costs", "Its years"
_TRADING = "optimize (default), backtest, daily, afrr-peak-up, afrr-peak-down, afrr-off-peak-up or afrr-off-peak-down."
_TECHNOLOGIES = "lead-acid, lithium-ion, redox-flow or sodium-sulphur, with -2013 or -2023 (Klempp 2015)."
_PRICE_PATHS = "fleer-jump, fleer-linear, fleer-exponential-1000, fleer-exponential-1500, or a table of year,factor."
_SWEPT = "duration, power, efficiency, cost, discount-rate, commissioning, life, price-path, technology or trading"


def value(
    context: typer.Context,
    fleet: Annotated[Path | None, option("FILE", "The batteries, as CSV or XLSX.", _BATTERY)] = None,
    power_mw: Annotated[Text, option("MW", "One battery's power, in place of --fleet.", _BATTERY)] = None,
    energy_mwh: Annotated[Text, option("MWH", "Its energy.", _BATTERY)] = None,
    run: Annotated[
        Path | None, option("FILE", "What backtest, optimize or site printed with --json.", _REVENUE)
    ] = None,
    revenue: Annotated[Text, option("EUR|FILE", "A year's, or a table of year,revenue_eur.", _REVENUE)] = None,
    data: Annotated[list[Path] | None, option("PATH", "Real or simulated prices; repeatable.", _REVENUE)] = None,
    trading: Annotated[Text, option("NAME", _TRADING, _REVENUE)] = None,
    minimum_spread: Annotated[Text, option("EUR_MWH", "What a cycle must earn. Default: the wear.", _REVENUE)] = None,
    fee: Annotated[Text, option("EUR_MWH", "The exchange's fee on each MWh bought or sold.", _REVENUE)] = None,
    technology: Annotated[Text, option("NAME", _TECHNOLOGIES, _COSTS)] = None,
    cost_eur_kwh: Annotated[Text, option("EUR", "Of the cells.", _COSTS)] = None,
    cost_eur_kw: Annotated[Text, option("EUR", "Of the converter.", _COSTS)] = None,
    investment_eur: Annotated[Text, option("EUR", "The whole system, in place of those two.", _COSTS)] = None,
    running_share: Annotated[Text, option("SHARE", "Of the investment, each year. Default: 0.02.", _COSTS)] = None,
    running_eur: Annotated[Text, option("EUR", "Each year, on top of that.", _COSTS)] = None,
    discount_rate: Annotated[Text, option("SHARE", "Default: 0.06.", _COSTS)] = None,
    price_year: Annotated[Text, option("YEAR", "Of revenue and costs. Default: the run's, or this.", _TIME)] = None,
    commissioning: Annotated[Text, option("YEAR", "Default: the price year.", _TIME)] = None,
    horizon_years: Annotated[Text, option("YEARS", "Default: the cells' life. Worn parts are replaced.", _TIME)] = None,
    life_years: Annotated[Text, option("YEARS", "Of the cells. Default: from their ageing.", _TIME)] = None,
    cycle_life: Annotated[Text, option("CYCLES", "Ends the cells' life if it is reached first.", _TIME)] = None,
    converter_years: Annotated[Text, option("YEARS", "Default: it lasts to the horizon.", _TIME)] = None,
    cycles_per_year: Annotated[Text, option("CYCLES", "Default: the run's, or one a day.", _TIME)] = None,
    fade_effect: Annotated[Text, option("SHARE", "Of the revenue, what fades. Default: 1.", _TIME)] = None,
    price_path: Annotated[Text, option("NAME|FILE", _PRICE_PATHS, _TIME)] = None,
    cost_path: Annotated[Text, option("NAME|FILE", "fleer, or a table of year,factor.", _TIME)] = None,
    sweep: Annotated[list[str] | None, option("NAME=LIST", f"Try {_SWEPT}: duration=1,2,4; repeatable.")] = None,
    first_day: opt.FirstDay = None,
    last_day: opt.LastDay = None,
    markets: opt.Markets = None,
    capacity_only: opt.CapacityOnly = False,
    report: opt.ReportFile = None,
    read_as: opt.ReadAs = None,
    as_json: opt.AsJson = False,
) -> None:
    """Whether a battery is worth building: its NPV, IRR, payback and break-even price.

    Example: fleetbid value --fleet fleet.csv --data prices/ --cost-eur-kwh 200 --sweep duration=1,2,4
    """
    from fleetbid_cli.results import show_value
    from fleetbid_cli.value_options import cases_for
    from fleetbid_studies.value.report import write_value_report

    with progress_bar("Valuing") as progress:
        cases = cases_for({name: one for name, one in context.params.items() if one not in (None, (), [])}, progress)
    if report:
        write_file(report, write_value_report(cases))
    show_value(cases, as_json=as_json)
