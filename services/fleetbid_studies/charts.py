"""The report's figures."""

from collections.abc import Sequence
from html import escape

import numpy as np
import pandas as pd
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fleetbid.markets.products import Direction, Market, clearing_series
from fleetbid.series.catalogue import local_times
from fleetbid_studies.tables import Tables, reserve_column

_MOST_DAYS_AS_BARS = 31
_FIRST_VIEW = pd.Timedelta(days=7)
# Okabe and Ito's colours, which stay apart for the colour-blind.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00")
INK, GREY = "#1d2733", "#9aa5b1"


def profit_chart(run: Tables) -> go.Figure:
    """By month, or by day in a short run."""
    table = run.months if len(run.days) > _MOST_DAYS_AS_BARS else run.days
    labels, figure = list(table.index.astype(str)), go.Figure()
    for market in run.markets:
        figure.add_bar(x=labels, y=table[market.value], name=market.label, marker_color=_colour(market))
    figure.add_bar(x=labels, y=-table["wear"] - table["fees"] - table["imbalance"], name="costs", marker_color=GREY)
    figure.add_scatter(x=labels, y=table["profit"], name="profit", mode="markers", marker={"color": INK, "size": 9})
    if run.limit:
        marker = {"symbol": "line-ew", "size": 26, "line": {"color": INK, "width": 2}}
        figure.add_scatter(x=labels, y=table["limit"], name="limit", mode="markers", marker=marker)
    return styled(figure, 380).update_layout(barmode="relative", xaxis_type="category", yaxis_title="EUR")


def comparison_chart(runs: Sequence[Tables]) -> go.Figure:
    figure, first = go.Figure(), runs[0]
    days = list(first.days.index.astype(str))
    for number, run in enumerate(runs, 1):
        figure.add_scatter(x=days, y=run.days["profit"].cumsum(), name=f"{number}. {escape(run.name)}")
    if first.limit:
        figure.add_scatter(x=days, y=first.days["limit"].cumsum(), name="limit", line={"color": INK, "dash": "dot"})
    return styled(figure, 420).update_layout(yaxis_title="Profit so far, EUR")


def schedule_chart(run: Tables) -> go.Figure:
    table = run.quarter_hours
    titles = ("Day-ahead price, EUR/MWh", "Net output and reserves held, MW", "Stored energy, MWh")
    figure = make_subplots(rows=3, shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.08)
    wall_clock = pd.DatetimeIndex(table.index).tz_localize(None)

    def draw(row: int, name: str, values: "pd.Series[float]", colour: str, *, steps: bool = True) -> None:
        """Only the points at which the line bends, which keeps a year's page small."""
        values = values.round(3)
        bends = values != values.shift()
        kept = (bends if steps else bends | (values != values.shift(-1))).to_numpy(copy=True)
        kept[-1] = True
        times = (wall_clock + pd.Timedelta(minutes=0 if steps else 15))[kept].strftime("%Y-%m-%d %H:%M")
        line = {"shape": "hv" if steps else "linear", "width": 1.5, "color": colour}
        figure.add_scatter(x=list(times), y=values[kept], name=name, mode="lines", line=line, row=row, col=1)

    for name, column, colour in (("price", "day_ahead_eur_mwh", INK), ("forecast", "forecast_eur_mwh", COLOURS[5])):
        if column in table:
            draw(1, name, table[column], colour)
    draw(2, "net output", table["net_mw"], _colour(Market.DAY_AHEAD))
    for market, way in run.reserves:
        sign, name = -1 if way is Direction.DOWN else 1, f"{market.label} {way}".removesuffix(" both")
        draw(2, name, sign * table[reserve_column(market, way)], _colour(market))
    draw(3, "stored energy", table["stored_mwh"], COLOURS[4], steps=False)
    _begin_with_a_week(figure, wall_clock[0], wall_clock[-1] + pd.Timedelta(minutes=15))
    return styled(figure, 720).update_layout(hovermode="x")


def bids_chart(run: Tables) -> go.Figure | None:
    """Each reserve bid against the dearest one that the auction accepted."""
    if not (reserves := run.reserves):
        return None
    titles = [f"{market.label} {way}".removesuffix(" both") + f", {market.price_unit}" for market, way in reserves]
    figure = make_subplots(rows=len(reserves), shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.08)
    for row, (market, way) in enumerate(reserves, 1):
        name, place = clearing_series(market, way), {"row": row, "col": 1, "showlegend": row == 1}
        prices = run.config.request.dataset.series[name].during(run.config.span)
        figure.add_scatter(
            x=list(local_times(np.append(prices.starts, prices.ends[-1])).strftime("%Y-%m-%d %H:%M")),
            y=[*prices.values, prices.values[-1]],
            name="clearing price",
            legendgroup="price",
            mode="lines",
            line={"shape": "hv", "width": 1, "color": INK},
            **place,
        )
        orders = run.orders[run.orders["series"] == name]
        for outcome, won, colour, symbol in (("won", True, COLOURS[2], "circle"), ("lost", False, COLOURS[5], "x")):
            if len(some := orders[orders["won"] == won]):
                middles = (some["start"] + (some["end"] - some["start"]) / 2).dt.tz_convert("Europe/Berlin")
                figure.add_scatter(
                    x=list(middles.dt.strftime("%Y-%m-%d %H:%M")),
                    y=some["price"],
                    customdata=some["mw"],
                    hovertemplate="%{customdata} MW at %{y}",
                    name=outcome,
                    legendgroup=outcome,
                    mode="markers",
                    marker={"color": colour, "symbol": symbol, "size": 5},
                    **place,
                )
    edges = local_times(run.config.span.edges(pd.Timedelta(minutes=15)))
    _begin_with_a_week(figure, edges[0], edges[-1])
    return styled(figure, 80 + 220 * len(reserves))


def _begin_with_a_week(figure: go.Figure, start: pd.Timestamp, end: pd.Timestamp) -> None:
    figure.update_xaxes(range=[str(start), str(min(end, start + _FIRST_VIEW))])
    figure.update_layout(dragmode="pan")


def _colour(market: Market) -> str:
    return COLOURS[list(Market).index(market) % len(COLOURS)]


def styled(figure: go.Figure, height: int) -> go.Figure:
    margin, legend = {"t": 40, "l": 50, "r": 10, "b": 40}, {"orientation": "h"}
    return figure.update_layout(template="plotly_white", height=height, margin=margin, legend=legend, colorway=COLOURS)
