"""Turns the options of `fleetbid site` into a site, and shows its run."""

import re
from collections.abc import Mapping
from enum import StrEnum
from typing import Any, TypeVar

from fleetbid.errors import InputError
from fleetbid.money import to_cents
from fleetbid.sites import site
from fleetbid.sites.site import MOST_MW, MOST_PRICE_EUR_MWH, Billing, Price, Sharing, Site, Stacking, Support, Tariff
from fleetbid_cli.arguments import flag_of, parse_day, parse_number
from fleetbid_cli.terminal import show_table, show_warnings
from fleetbid_studies.sites.bills import SiteRun

NONE = "none"
_SUPPORT = ("reference_value", "commissioned", "technology", "capacity")

Word = TypeVar("Word", bound=StrEnum)


def _word(name: str, text: str, kind: type[Word]) -> Word:
    try:
        return kind(text.strip().lower())
    except ValueError:
        raise InputError(f"{flag_of(name)} has {text!r}; choose from {', '.join(kind)}") from None


def parse_site(options: Mapping[str, Any]) -> Site:
    """From the command's parameters, by their names."""

    def number(name: str, most: float, default: Any = None) -> Any:
        return default if options[name] is None else float(parse_number(flag_of(name), options[name], most))

    def price(name: str) -> Price | None:
        if (text := options[name]) is None:
            return None
        match = re.fullmatch(r"(spot(?=[+-]|$))?([+-]?\d+(?:\.\d+)?)?", text.replace(" ", "").lower(), re.ASCII)
        if not match or not match[0] or abs(float(match[2] or 0)) > MOST_PRICE_EUR_MWH:
            raise InputError(
                f"{flag_of(name)} is {text!r}; write EUR/MWh up to {MOST_PRICE_EUR_MWH}, like 250, spot or spot+150"
            )
        return Price(float(match[2] or 0), bool(match[1]))

    uses, support = options["uses"], None
    if uses is not None:
        uses = () if uses.strip().lower() == NONE else tuple(_word("uses", word, site.Use) for word in uses.split(","))
    if any(options[name] for name in (*_SUPPORT, "smart_meter_year", "opted_in")):
        if missing := [flag_of(name) for name in _SUPPORT if options[name] is None]:
            raise InputError(f"the market premium also needs {', '.join(missing)}")
        support = Support(
            number("reference_value", MOST_PRICE_EUR_MWH),
            parse_day("--commissioned", str(options["commissioned"])),
            _word("technology", options["technology"], site.Technology),
            number("capacity", MOST_MW),
            options["smart_meter_year"],
            options["opted_in"],
        )
    sharing = _word("sharing", options["sharing"] or Sharing.DYNAMIC, Sharing)
    if options["site_share"] is not None and sharing is not Sharing.PARALLEL:
        raise InputError("--site-share counts only with --sharing parallel")
    billing = _word("billing", options["billing"] or Billing.YEAR, Billing)
    return Site(
        uses,
        Tariff(price("energy_price"), price("feed_in_pay"), number("demand_charge", site.MOST_DEMAND_CHARGE), billing),
        number("import_limit", MOST_MW),
        number("export_limit", MOST_MW),
        number("threshold", MOST_MW, 0.0),
        number("safety_margin", 1, site.DEFAULT_MARGIN),
        Stacking(
            sharing, options["inverters"], options["switching_minutes"], number("site_share", 1, Stacking.site_share)
        ),
        support,
        number("imbalance_cost", MOST_PRICE_EUR_MWH, 0.0),
    )


def show_site(run: SiteRun) -> None:
    result, market, bills = run.summary(), run.market, (run.without, run.bill)
    rows: list[list[object]] = [["peak, kW", *(to_cents(1000 * bill.import_mw.max()) for bill in bills)]]
    for item in (item for item in run.bill.items_eur if any(bill.items_eur[item] for bill in bills)):
        rows.append([f"{item.replace('_', ' ')}, EUR", *(bill.items_eur[item] for bill in bills)])
    rows.append(["total, EUR", *(bill.total_eur for bill in bills)])
    title = (
        f"The site's bill, {result['from']} to {result['to']}, {'with' if run.case.foresight else 'without'} foresight"
    )
    show_table(title, ("", "without the battery", "with it"), rows, with_total=True)
    costs = {"wear": market.wear_eur, "fees": market.fees_eur, "missed trades": market.imbalance_eur}
    gains = [*run.gain_eur.items(), *((one.label, eur) for one, eur in market.revenue_eur.items())]
    gains += [*((name, 0 - eur) for name, eur in costs.items() if eur), ("profit", run.profit_eur)]
    show_table("The battery's gain by use (simulated)", ("", "EUR"), gains, with_total=True)
    print(f"{result['full_cycles']:.1f} full cycles")
    show_warnings(market.warnings)
