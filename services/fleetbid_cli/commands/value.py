"""What a battery is worth."""

from pathlib import Path
from typing import Annotated, Any

import typer

from fleetbid_cli.options import AsJson, CapacityOnly, FirstDay, LastDay, Markets, ReadAs, ReportFile

_BATTERY, _REVENUE, _COSTS, _TIME = "The battery", "Its revenue: --run, --revenue or --data", "Its costs", "Its years"
_TRADING = "optimize (default), backtest, daily, afrr-peak-up, afrr-peak-down, afrr-off-peak-up or afrr-off-peak-down."
_TECHNOLOGIES = "lead-acid, lithium-ion, redox-flow or sodium-sulphur, with -2013 or -2023 (Klempp 2015)."
_PRICE_PATHS = "fleer-jump, fleer-linear, fleer-exponential-1000, fleer-exponential-1500, or a table of year,factor."
_SWEPT = "duration, power, efficiency, cost, discount-rate, commissioning, life, price-path, technology or trading"

Text = str | None


def _option(panel: str, metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, rich_help_panel=panel)


def value(
    context: typer.Context,
    fleet: Annotated[Path | None, _option(_BATTERY, "FILE", "The batteries, as CSV or XLSX.")] = None,
    power_mw: Annotated[Text, _option(_BATTERY, "MW", "One battery's power, in place of --fleet.")] = None,
    energy_mwh: Annotated[Text, _option(_BATTERY, "MWH", "Its energy.")] = None,
    run: Annotated[
        Path | None, _option(_REVENUE, "FILE", "What backtest, optimize or site printed with --json.")
    ] = None,
    revenue: Annotated[Text, _option(_REVENUE, "EUR|FILE", "A year's, or a table of year,revenue_eur.")] = None,
    data: Annotated[list[Path] | None, _option(_REVENUE, "PATH", "Real or simulated prices; repeatable.")] = None,
    trading: Annotated[Text, _option(_REVENUE, "NAME", _TRADING)] = None,
    minimum_spread: Annotated[Text, _option(_REVENUE, "EUR_MWH", "What a cycle must earn. Default: the wear.")] = None,
    fee: Annotated[Text, _option(_REVENUE, "EUR_MWH", "The exchange's fee on each MWh bought or sold.")] = None,
    technology: Annotated[Text, _option(_COSTS, "NAME", _TECHNOLOGIES)] = None,
    cost_eur_kwh: Annotated[Text, _option(_COSTS, "EUR", "Of the cells.")] = None,
    cost_eur_kw: Annotated[Text, _option(_COSTS, "EUR", "Of the converter.")] = None,
    investment_eur: Annotated[Text, _option(_COSTS, "EUR", "The whole system, in place of those two.")] = None,
    running_share: Annotated[Text, _option(_COSTS, "SHARE", "Of the investment, each year. Default: 0.02.")] = None,
    running_eur: Annotated[Text, _option(_COSTS, "EUR", "Each year, on top of that.")] = None,
    discount_rate: Annotated[Text, _option(_COSTS, "SHARE", "Default: 0.06.")] = None,
    price_year: Annotated[Text, _option(_TIME, "YEAR", "Of revenue and costs. Default: the run's, or this.")] = None,
    commissioning: Annotated[Text, _option(_TIME, "YEAR", "Default: the price year.")] = None,
    horizon_years: Annotated[
        Text, _option(_TIME, "YEARS", "Default: the cells' life. Worn parts are replaced.")
    ] = None,
    life_years: Annotated[Text, _option(_TIME, "YEARS", "Of the cells. Default: from their ageing.")] = None,
    cycle_life: Annotated[Text, _option(_TIME, "CYCLES", "Ends the cells' life if it is reached first.")] = None,
    converter_years: Annotated[Text, _option(_TIME, "YEARS", "Default: it lasts to the horizon.")] = None,
    cycles_per_year: Annotated[Text, _option(_TIME, "CYCLES", "Default: the run's, or one a day.")] = None,
    fade_effect: Annotated[Text, _option(_TIME, "SHARE", "Of the revenue, what fades. Default: 1.")] = None,
    price_path: Annotated[Text, _option(_TIME, "NAME|FILE", _PRICE_PATHS)] = None,
    cost_path: Annotated[Text, _option(_TIME, "NAME|FILE", "fleer, or a table of year,factor.")] = None,
    sweep: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LIST", help=f"Try {_SWEPT}: duration=1,2,4; repeatable.")
    ] = None,
    first_day: FirstDay = None,
    last_day: LastDay = None,
    markets: Markets = None,
    capacity_only: CapacityOnly = False,
    report: ReportFile = None,
    read_as: ReadAs = None,
    as_json: AsJson = False,
) -> None:
    """Whether a battery is worth building: its NPV, IRR, payback and break-even price.

    Example: fleetbid value --fleet fleet.csv --data prices/ --cost-eur-kwh 200 --sweep duration=1,2,4
    """
    from fleetbid.runtime.files import require_writable, write_file
    from fleetbid_cli.results import show_value
    from fleetbid_cli.terminal import progress_bar
    from fleetbid_cli.value_options import cases_for
    from fleetbid_studies.value.report import write_value_report

    if report:
        require_writable(report)
    with progress_bar("Valuing") as progress:
        cases = cases_for({name: one for name, one in context.params.items() if one not in (None, (), [])}, progress)
    if report:
        write_file(report, write_value_report(cases))
    show_value(cases, as_json=as_json)


def register(app: typer.Typer) -> None:
    app.command()(value)
