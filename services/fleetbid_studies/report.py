"""One self-contained HTML page on a backtest or a replay."""

from collections.abc import Sequence

import jinja2
import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fleetbid.markets.orders import Position, periods_inside
from fleetbid.markets.products import Direction, Market, clearing_series
from fleetbid.pools import Pool
from fleetbid.series.catalogue import local_times
from fleetbid.time import QUARTER_HOUR, Floats
from fleetbid_studies.results import Record
from fleetbid_studies.trial import Trial

_TEMPLATES = jinja2.Environment(
    loader=jinja2.PackageLoader("fleetbid_studies", "templates"), autoescape=True, undefined=jinja2.StrictUndefined
)
_TEMPLATES.filters["eur"] = "{:,.2f}".format


def write_report(trial: Trial, pool: Pool, record: Record) -> str:
    chart = _chart(trial, record).to_html(full_html=False, include_plotlyjs=True, config={"displaylogo": False})
    return _TEMPLATES.get_template("report.html").render(
        pool=pool, batteries=len(trial.request.batteries), record=record, earnings=record.earnings(trial), chart=chart
    )


def _chart(trial: Trial, record: Record) -> go.Figure:
    edges = trial.span.edges(QUARTER_HOUR)
    titles = ("Day-ahead price, EUR/MWh", "Net output and reserves held, MW", "Stored energy, MWh")
    figure = make_subplots(rows=3, shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.08)

    def draw(row: int, name: str, values: Sequence[float] | Floats) -> None:
        line = go.Scatter(x=local_times(edges[:-1]), y=values, name=name, line={"shape": "hv", "width": 1.5})
        figure.add_trace(line, row=row, col=1)

    if prices := trial.request.dataset.series.get(clearing_series(Market.DAY_AHEAD, Direction.BOTH)):
        draw(1, "day-ahead price", prices.covering(edges[:-1], edges[1:]))
    draw(2, "net output", [value.net_mwh / value.period.hours for value in record.meter_values])
    held: dict[str, Floats] = {}
    for product, mw in Position.of(record.fills).reserves(trial.span).items():
        signed_mw = -mw if product.direction is Direction.DOWN else mw
        held.setdefault(product.label, np.zeros(len(edges) - 1))[periods_inside(edges, product.period)] += signed_mw
    for name, values in held.items():
        draw(2, name, values)
    draw(3, "stored energy", [value.stored_mwh for value in record.meter_values])
    return figure.update_layout(template="plotly_white", height=720, margin={"t": 40, "l": 40, "r": 10}, hovermode="x")
