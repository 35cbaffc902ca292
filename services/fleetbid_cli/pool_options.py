"""The options that set a live pool's terms, which `pools add`, `pools change` and `fleet import` share."""

from collections.abc import Mapping
from typing import Annotated, Any

from fleetbid_cli import options as opt

Strategy = Annotated[str, opt.option("NAME", f"{opt.STRATEGY_NAMES}, or a class listed in FLEETBID_STRATEGIES.")]


def pool_terms(given: Mapping[str, Any]) -> tuple[dict[str, Any], list[str]]:
    """From a command's parameters, the fields of a `Pool` for those that are not None, and any warnings."""
    from fleetbid.sites.site import MOST_MW
    from fleetbid_bidding.strategies import find_strategy
    from fleetbid_cli import arguments

    def strategy(name: str) -> str:
        find_strategy(name)
        return name

    readers: dict[str, tuple[str, Any]] = {
        "markets": ("markets", arguments.parse_markets),
        "strategy": ("strategy", strategy),
        "fee": ("fee_eur_mwh", arguments.parse_fee),
        "spread": ("spread_eur_mwh", arguments.parse_spread),
        "margin": ("margin", arguments.parse_margin),
        "backing_mw": ("backing_mw", lambda text: float(arguments.parse_number("--backing-mw", text, MOST_MW))),
        "backing": ("backing", bool),
        "capacity_only": ("capacity_only", bool),
    }
    terms = {field: read(given[name]) for name, (field, read) in readers.items() if given[name] is not None}
    names = [] if given["forecast"] is None else [given["forecast"]]
    choices, warnings = arguments.load_forecasting(names, given["plants"], given["fcr_demand"], given["read_as"])
    return terms | ({"forecasting": choices[0]} if choices else {}), warnings
