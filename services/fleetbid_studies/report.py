"""One self-contained HTML page on a backtest or a replay, or on several side by side."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

import jinja2
import pandas as pd
import plotly.graph_objects as go
from plotly.offline import get_plotlyjs

from fleetbid.errors import InputError
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid.time import days_of
from fleetbid_studies import charts
from fleetbid_studies.config import BacktestConfig, configure_foresight
from fleetbid_studies.limit import most_earnings
from fleetbid_studies.results import Progress, Record
from fleetbid_studies.tables import Tables, side_by_side


def _number(pattern: str) -> Callable[[float], str]:
    return lambda value: "" if pd.isna(value) else pattern.format(value)


_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("fleetbid_studies", "templates"), autoescape=True, undefined=jinja2.StrictUndefined
)
_TEMPLATES.filters.update(eur=_number("{:z,.2f}"), share=_number("{:z.1%}"), whole=_number("{:,.0f}"))


def against_the_limit(
    config: BacktestConfig, runs: Sequence[tuple[Pool, Record]], progress: Progress = lambda _: None
) -> list[Tables]:
    """The tables of runs on one fleet and one body of data. If that lacks what the limit needs, they say so.

    The limit is that of `optimize` for the same days and auctions. Knowing the intraday index sets no useful one.
    """
    days, auctions = days_of(config.span), tuple(market for market in config.markets if market is not Market.INTRADAY)
    request = replace(config.request, first_day=days[0], last_day=days[-1], markets=auctions or config.markets)
    try:
        limit = most_earnings(
            configure_foresight(replace(request, batteries=config.stated_batteries, warnings=())), progress=progress
        )
    except InputError as error:
        limit, config = None, config.noting(f"The limit is left out: {error}")
    return [Tables(config, pool, record, limit) for pool, record in runs]


def write_report(runs: Sequence[Tables]) -> str:
    """The runs must share their fleet, days and markets."""
    return render_page("report.html", runs=runs, comparison=side_by_side(runs), charts=charts)


def render_page(template: str, **values: object) -> str:
    """The template draws a figure with `show`, and takes Plotly's script from `plotly`."""
    numbers = count()

    def show(figure: go.Figure) -> str:
        options, name = {"displaylogo": False, "responsive": True}, f"chart-{next(numbers)}"
        return str(figure.to_html(full_html=False, include_plotlyjs=False, config=options, div_id=name))

    return _TEMPLATES.get_template(template).render(show=show, plotly=get_plotlyjs(), **values)
