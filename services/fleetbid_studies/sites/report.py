"""One self-contained HTML page on a site's run."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from fleetbid.series.catalogue import local_times
from fleetbid.time import QUARTERS_A_DAY, Floats
from fleetbid_studies.charts import COLOURS, GREY, INK, styled
from fleetbid_studies.report import render_page
from fleetbid_studies.sites.bills import SiteRun


def write_site_report(run: SiteRun) -> str:
    return render_page("site.html", case=run.case, result=run.summary(), chart=_chart(run))


def _chart(run: SiteRun) -> go.Figure:
    """It opens on the week around the highest load, or a plant's highest output."""
    case, flows, plans, during = run.case, run.flows, run.plans, run.case.run
    unit, scale = ("kW", 1000) if np.abs(case.net_load_mw).max() < 2 else ("MW", 1)
    titles = (
        f"At the meter, {unit}; feeding in is below zero",
        f"The battery's output, {unit}",
        f"Charge, {unit}h",
        "The site's share of the battery, %; the market has the rest",
    )
    figure = make_subplots(rows=len(titles), shared_xaxes=True, subplot_titles=titles, vertical_spacing=0.06)
    times = local_times(case.edges[during.start :]).strftime("%Y-%m-%d %H:%M").to_numpy()

    def draw(row: int, name: str, values: Floats, colour: str, dash: str = "solid", *, at_end: bool = False) -> None:
        """Only the points at which the line bends, which keeps a year's page small."""
        values = np.append(values, [] if at_end else values[-1]).round(3)
        bends = np.diff(values, prepend=np.nan) != 0
        bends[:-1] |= bends[1:] & at_end
        bends[-1] = True
        line = {"shape": "linear" if at_end else "hv", "width": 1.5, "color": colour, "dash": dash}
        x = list(times[int(at_end) :][bends])
        figure.add_scatter(x=x, y=values[bends], name=name, mode="lines", line=line, row=row, col=1)

    draw(1, "without the battery", scale * (run.without.import_mw - run.without.export_mw), GREY)
    draw(1, "with the battery", scale * (run.bill.import_mw - run.bill.export_mw), INK)
    if np.isfinite(flows.threshold_mw[during]).all():
        draw(1, "threshold", scale * flows.threshold_mw[during], COLOURS[5], "dash")
    if run.bill.curtailed_mw.any():
        draw(1, "curtailed", scale * run.bill.curtailed_mw, COLOURS[3])
    draw(2, "for the site", scale * flows.site_mw[during], COLOURS[0])
    draw(3, "the site's charge", scale * flows.site_mwh[during], COLOURS[0], at_end=True)
    if case.markets:
        draw(2, "traded", scale * flows.market_mw[during], COLOURS[1])
        draw(3, "the market's charge", scale * flows.market_mwh[during], COLOURS[1], at_end=True)
    for name, mw, colour in zip(
        ("FCR", "upward reserve", "downward reserve"), plans.reserve_mw, COLOURS[2:], strict=False
    ):
        if mw.any():
            draw(2, name, scale * mw[during] * (-1 if name.startswith("down") else 1), colour)
    energy_share = plans.site_ceiling_mwh(during) / case.battery.ceiling_mwh * bool(case.uses or not case.markets)
    draw(4, "share of power", 100 * plans.site_power_mw[during] / case.battery.power_mw, COLOURS[2])
    draw(4, "share of energy", (100 * energy_share).round(1), COLOURS[4])

    middle = int(np.abs(case.net_load_mw[during]).argmax() if case.is_plant else case.net_load_mw[during].argmax())
    first = max(min(middle - 7 * QUARTERS_A_DAY // 2, len(times) - 1 - 7 * QUARTERS_A_DAY), 0)
    figure.update_xaxes(range=[times[first], times[min(first + 7 * QUARTERS_A_DAY, len(times) - 1)]])
    return styled(figure, 960).update_layout(hovermode="x", dragmode="pan")
