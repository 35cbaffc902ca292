"""The command for a battery at a site."""

import json
from dataclasses import replace
from typing import Annotated

import typer

from fleetbid_cli import options as opt
from fleetbid_cli.options import Text, option, switch
from fleetbid_cli.terminal import progress_bar, write_file

_TARIFF, _CONTROL, _STACKING, _PLANT = "Tariff and connection", "Peak shaving", "Stacking", "Wind and solar"
_USES = "peak-shaving, self-consumption; for a plant, shifting, curtailment, imbalance; or none"


def site(
    context: typer.Context,
    fleet: opt.FleetFile,
    data: opt.DataPaths,
    first_day: opt.FirstDay = None,
    last_day: opt.LastDay = None,
    uses: Annotated[Text, option("LIST", f"With commas: {_USES}. Default: those that have data.")] = None,
    markets: Annotated[Text, option("LIST", f"{opt.MARKETS}; or none. Default: those that have data.")] = None,
    foresight: Annotated[bool, switch("--foresight", "Know the load and the prices beforehand.")] = False,
    align_year: Annotated[
        int | None, option("YEAR", "Move the site's series to this year, by weekday and season.")
    ] = None,
    demand_charge: Annotated[Text, option("EUR_PER_KW_YEAR", "On the highest quarter hour.", _TARIFF)] = None,
    billing: Annotated[Text, option("year|month", "A month's peak pays a twelfth. Default: year.", _TARIFF)] = None,
    energy_price: Annotated[Text, option("EUR_MWH", "Like 250, spot or spot+150.", _TARIFF)] = None,
    feed_in_pay: Annotated[Text, option("EUR_MWH", "Like 80, spot or spot-3.", _TARIFF)] = None,
    import_limit: Annotated[Text, option("MW", "Of the connection. Default: none.", _TARIFF)] = None,
    export_limit: Annotated[Text, option("MW", "Of the connection. Default: none.", _TARIFF)] = None,
    safety_margin: Annotated[Text, option("SHARE", "Added to the load forecast. Default: 0.03.", _CONTROL)] = None,
    threshold: Annotated[Text, option("MW", "Shave no peak below this.", _CONTROL)] = None,
    sharing: Annotated[Text, option("KIND", "dynamic (the default), sequential or parallel.", _STACKING)] = None,
    inverters: Annotated[int, option("N", "Each serves one side of the meter.", _STACKING)] = 10,
    switching_minutes: Annotated[int, option("N", "How often they may change sides.", _STACKING)] = 60,
    site_share: Annotated[Text, option("SHARE", "Under parallel sharing. Default: 0.5.", _STACKING)] = None,
    reference_value: Annotated[Text, option("EUR_MWH", "For the market premium; needs the next three.", _PLANT)] = None,
    commissioned: Annotated[Text, option("DAY", "Or the day of the plant's tender.", _PLANT)] = None,
    technology: Annotated[Text, option("KIND", "wind-onshore, wind-offshore or solar.", _PLANT)] = None,
    capacity: Annotated[Text, option("MW", "The plant's.", _PLANT)] = None,
    smart_meter_year: Annotated[int | None, option("YEAR", "When a plant below 100 kW got one.", _PLANT)] = None,
    opted_in: Annotated[bool, switch("--opted-in", "An older plant has taken the rule of 2025.", _PLANT)] = False,
    imbalance_cost: Annotated[
        Text, option("EUR_MWH", "On each MWh off the schedule, beside the reBAP.", _PLANT)
    ] = None,
    fee: opt.Fee = "0",
    spread: opt.Spread = "4",
    report: opt.ReportFile = None,
    availability: opt.AvailabilityFile = None,
    read_as: opt.ReadAs = None,
    as_json: opt.AsJson = False,
) -> None:
    """What a battery gains at a site: behind the meter, beside wind or solar, and on the markets with the rest.

    --data takes the site's meter file, and any prices.

    Example: fleetbid site --fleet battery.csv --data load.csv --uses peak-shaving --demand-charge 150
    """
    from fleetbid_cli.arguments import load_request
    from fleetbid_cli.site_options import NONE, parse_site, show_site
    from fleetbid_studies.sites.bills import run_site
    from fleetbid_studies.sites.choices import site_case

    chosen, trades = parse_site(context.params), (markets or "").strip().lower() != NONE
    request = load_request(
        fleet, data, first_day, last_day, markets if trades else None, fee, read_as, spread, availability=availability
    )
    request = request if trades else replace(request, markets=())
    case = site_case(request, chosen, foresight=foresight, align_year=align_year)
    with progress_bar("Running the site") as progress:
        run = run_site(case, progress)
    if report:
        from fleetbid_studies.sites.report import write_site_report

        write_file(report, write_site_report(run))
    if as_json:
        print(json.dumps(run.summary()))
    else:
        show_site(run)
