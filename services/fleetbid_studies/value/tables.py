"""A valuation in words and rounded figures, for the terminal and the page alike."""

from collections.abc import Sequence

from fleetbid.investment.results import Case, Valuation

Rows = list[list[str]]
AXIS_LABELS = {
    "power": "power, MW",
    "duration": "duration, h",
    "efficiency": "round trip",
    "cost": "cells, EUR/kWh",
    "discount_rate": "discount rate",
    "commissioning": "commissioning",
    "life": "life, years",
    "price_path": "price path",
    "technology": "technology",
    "trading": "trading",
}


def verdict(one: Valuation) -> str:
    outcome = "pay" if one.npv_eur > 0 else "do not pay"
    return (
        f"On these assumptions, {one.power_mw:g} MW and {one.energy_mwh:g} MWh built in {one.commissioning} {outcome}: "
        f"the NPV is EUR {one.npv_eur:,.0f} at {100 * one.assumptions.discount_rate:g} % "
        f"over {one.horizon_years:.1f} years."
    )


def figure_rows(one: Valuation) -> Rows:
    rows = [
        ["NPV, EUR", _eur(one.npv_eur)],
        ["IRR", _share(one.irr)],
        ["Payback, years", _years(one.payback_years)],
        ["Discounted payback, years", _years(one.discounted_payback_years)],
        ["Profitability index", f"{one.profitability_index:.2f}"],
        ["Annuity, EUR a year", _eur(one.annuity_eur)],
        ["Investment, EUR", _eur(one.investment_eur)],
        ["Break-even investment, EUR", _eur(one.break_even_investment_eur)],
        ["Full cost, EUR a year", _eur(one.yearly_cost_eur)],
        ["Revenue before wear, EUR a year", _eur(one.revenue_eur)],
        ["Break-even revenue, EUR a year", _eur(one.break_even_revenue_eur)],
        ["Break-even price, EUR per MW and week", _eur(one.break_even_eur_mw_week)],
    ]
    if one.break_even_floor_eur_mw_week is not None:
        rows.append(["Break-even floor of the path, EUR per MW and week", _eur(one.break_even_floor_eur_mw_week)])
    rows += [["Life of the cells, years", _years(one.life_years)], ["Full cycles a year", _eur(one.cycles_per_year)]]
    if one.load_factor is not None:
        rows.append(["Load factor", _share(one.load_factor)])
    return [*rows, ["Prices of the year", str(one.price_year)]]


def year_table(one: Valuation) -> tuple[list[str], Rows]:
    header = ["year", "health", "revenue", "running costs", "replacements", "residual value", "present value"]
    rows = [["investment", "", "", "", "", "", _eur(-one.investment_eur)]]
    for year in one.years:
        name = str(year.year) if year.share == 1 else f"{year.year} ({year.share:.0%})"
        amounts = year.revenue_eur, -year.running_eur, -year.replacement_eur, year.residual_eur, year.present_eur
        rows.append([name, _share(year.health), *map(_eur, amounts)])
    return header, [*rows, ["NPV", "", "", "", "", "", _eur(one.npv_eur)]]


def compared_npv(cases: Sequence[Case]) -> tuple[str, list[float]]:
    """Batteries that are built in different years are discounted to the same one."""
    if "commissioning" in cases[0].choices:
        return f"NPV in {cases[0].price_year}", [one.npv_in_price_year_eur for one in cases]
    return "NPV", [one.npv_eur for one in cases]


def sweep_table(cases: Sequence[Case]) -> tuple[list[str], Rows]:
    name, npvs_eur = compared_npv(cases)
    figures = {
        name: list(map(_eur, npvs_eur)),
        "IRR": [_share(one.irr) for one in cases],
        "payback": [_years(one.payback_years) for one in cases],
        "index": [f"{one.profitability_index:.2f}" for one in cases],
        "annuity": [_eur(one.annuity_eur) for one in cases],
        "revenue": [_eur(one.revenue_eur) for one in cases],
        "life": [_years(one.life_years) for one in cases],
    }
    if cases[0].load_factor is not None:
        figures["load factor"] = [_share(one.load_factor) for one in cases]
    if any(one.break_even_floor_eur_mw_week is not None for one in cases):
        figures["break-even floor"] = [_eur(one.break_even_floor_eur_mw_week) for one in cases]
    columns = {AXIS_LABELS[axis]: [label(one.choices[axis]) for one in cases] for axis in cases[0].choices} | figures
    return list(columns), [list(row) for row in zip(*columns.values(), strict=True)]


def statements(cases: Sequence[Case]) -> list[str]:
    """What the revenues rest on, and the technologies' sources. A statement names its trading if they differ."""
    differ = len({one.basis for one in cases}) > 1
    tradings: dict[str, dict[str, None]] = {}
    for one in cases:
        tradings.setdefault(one.basis, {})[label(one.choices.get("trading", ""))] = None
    bases = [f"{', '.join(names)}: {basis}" if differ else basis for basis, names in tradings.items()]
    return [*bases, *dict.fromkeys(f"Technology: {one.technology}." for one in cases if one.technology)]


def warnings_of(cases: Sequence[Case]) -> list[str]:
    return list(dict.fromkeys(warning for one in cases for warning in one.warnings))


def label(choice: float | str) -> str:
    return str(choice) if isinstance(choice, str) else f"{choice:g}"


def _eur(value: float | None) -> str:
    return "none" if value is None else f"{value:z,.0f}"


def _share(value: float | None) -> str:
    return "none" if value is None else f"{value:z.1%}"


def _years(value: float | None) -> str:
    return "never" if value is None else f"{value:.1f}"
