"""One self-contained HTML page on a valuation or a sweep."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from fleetbid.investment.results import Case
from fleetbid_studies.charts import styled
from fleetbid_studies.report import render_page
from fleetbid_studies.value import tables
from fleetbid_studies.value.tables import AXIS_LABELS, label

_MOST_LINES = 12
_MOST_MAPS = 16


def write_value_report(cases: Sequence[Case]) -> str:
    figures = list(sweep_charts(cases)) if cases[0].choices else [cash_chart(cases[0])]
    return render_page("value.html", cases=cases, tables=tables, figures=figures)


def cash_chart(one: Case) -> go.Figure:
    years, figure = pd.DataFrame(map(dict, one.years)), go.Figure()
    labels = ["start", *map(str, years["year"])]
    for name, first_eur, eur in (
        ("revenue", 0, years["revenue_eur"]),
        ("running costs", 0, -years["running_eur"]),
        ("investment and replacements", -one.investment_eur, -years["replacement_eur"]),
        ("residual value", 0, years["residual_eur"]),
    ):
        figure.add_bar(x=labels, y=[first_eur, *eur], name=name)
    figure.add_scatter(x=labels, y=np.cumsum([-one.investment_eur, *years["present_eur"]]).tolist(), name="NPV so far")
    return styled(figure, 440).update_layout(barmode="relative", xaxis_type="category", yaxis_title="EUR")


def sweep_charts(cases: Sequence[Case]) -> Iterator[go.Figure]:
    """The quantity with the most values runs along the bottom."""
    table = pd.DataFrame([one.choices for one in cases])
    axes = sorted(cases[0].choices, key=lambda axis: -table[axis].nunique())
    name, table["npv"] = tables.compared_npv(cases)
    table["revenue"], table["load"] = [one.revenue_eur for one in cases], [one.load_factor for one in cases]
    has_maps = len(axes) > 1 and len(_groups(table, axes[2:])) <= _MOST_MAPS
    if not has_maps or len(_groups(table, axes[1:])) <= _MOST_LINES:
        yield _lines(table, axes, "npv", f"{name}, EUR")
    for title, part in _groups(table, axes[2:]) if has_maps else ():
        yield _map(part, axes, ", ".join(filter(None, (f"{name} in EUR", title))), table["npv"].abs().max())
    for column, title in (("revenue", "Revenue before wear, EUR a year"), ("load", "Load factor")):
        if table[column].nunique() > 1:
            moving = [axis for axis in axes if _moves(table, axes, axis, column)]
            yield _lines(table.drop_duplicates(moving), moving, column, title)


def _moves(table: pd.DataFrame, axes: Sequence[str], axis: str, column: str) -> bool:
    return any(part[column].nunique() > 1 for _, part in _groups(table, [one for one in axes if one != axis]))


def _groups(table: pd.DataFrame, axes: Sequence[str]) -> list[tuple[str, pd.DataFrame]]:
    parts = [part for _, part in table.groupby(list(axes), sort=False)] if axes else [table]
    return [("; ".join(f"{AXIS_LABELS[axis]}: {label(part[axis].iloc[0])}" for axis in axes), part) for part in parts]


def _lines(table: pd.DataFrame, axes: Sequence[str], column: str, title: str) -> go.Figure:
    figure, along = go.Figure(), axes[0]
    for name, part in _groups(table, axes[1:]):
        if pd.api.types.is_numeric_dtype(part[along]):
            part = part.sort_values(along)
            figure.add_scatter(x=list(part[along]), y=list(part[column]), name=name, mode="lines+markers")
        else:
            figure.add_bar(x=list(part[along]), y=list(part[column]), name=name)
    legend = {"orientation": "v"}
    return styled(figure, 420).update_layout(title=title, xaxis_title=AXIS_LABELS[along], legend=legend)


def _map(table: pd.DataFrame, axes: Sequence[str], title: str, most_eur: float) -> go.Figure:
    grid = table.pivot(index=axes[1], columns=axes[0], values="npv")
    xs, ys = (list(map(label, values)) for values in (grid.columns, grid.index))
    scale = {"zmin": -most_eur, "zmax": most_eur, "colorscale": "RdBu"}
    colours = go.Heatmap(x=xs, y=ys, z=grid.to_numpy().tolist(), **scale, texttemplate="%{z:.3s}")
    x_axis, y_axis = ({"title": AXIS_LABELS[axis], "type": "category"} for axis in axes[:2])
    return styled(go.Figure(colours), 420).update_layout(title=title, xaxis=x_axis, yaxis=y_axis)
