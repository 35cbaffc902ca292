"""Shows what a study or a replay has earned."""

import json
from collections.abc import Sequence
from dataclasses import astuple
from decimal import Decimal

from fleetbid.investment.results import Case
from fleetbid.money import to_cents
from fleetbid.pools import Pool
from fleetbid.time import BERLIN, days_of
from fleetbid_cli.terminal import show_table, show_warnings
from fleetbid_settlement.core.owner_statement import total
from fleetbid_settlement.core.payouts import Payout
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.restriction_costs import RestrictionCosts
from fleetbid_studies.results import Earnings, Record
from fleetbid_studies.tables import Tables
from fleetbid_studies.value import tables as value_tables


def show_limit(earnings: Earnings, *, as_json: bool) -> None:
    if as_json:
        print(json.dumps(earnings.summary()))
        return
    days = days_of(earnings.span)
    rows = [(market.label, eur) for market, eur in earnings.revenue_eur.items()]
    rows += [("wear", 0 - earnings.wear_eur), ("fees", 0 - earnings.fees_eur), ("profit", earnings.profit_eur)]
    title = f"The most that could be earned, knowing the prices, {days[0]} to {days[-1]}"
    show_table(title, ("", "EUR"), rows, with_total=True)
    show_warnings(earnings.warnings)


def show_restriction_costs(found: RestrictionCosts, *, as_json: bool) -> None:
    if as_json:
        print(json.dumps(found.summary()))
        return
    days, header = days_of(found.restricted.span), ("of", "restriction", "EUR in these days", "EUR a year")
    title = f"What restrictions cost, knowing the prices, {days[0]} to {days[-1]}"
    show_table(title, header, list(map(astuple, found.costs)), with_total=True)
    print(f"With all of them the fleet earns at most EUR {found.restricted.profit_eur:,}.")
    show_warnings(found.restricted.warnings)


def show_trading(config: BacktestConfig, pool: Pool, record: Record, *, as_json: bool) -> None:
    earnings = record.earnings(config)
    if as_json:
        print(json.dumps(record.summary(config, pool)))
        return
    by_month, markets = len(record.statements) > 31, list(earnings.revenue_eur)
    totals: dict[str, list[list[Decimal]]] = {}
    for day in record.statements:
        revenue_eur = (day.revenue_eur.get(market, Decimal("0.00")) for market in markets)
        amounts = [*revenue_eur, 0 - day.wear_eur, 0 - day.fees_eur, 0 - day.imbalance_eur, day.profit_eur]
        name = f"{day.day:%Y-%m}" if by_month else f"{day.day:%a %Y-%m-%d}"
        totals.setdefault(name, []).append(amounts)
    totals["total"] = [amounts for days in totals.values() for amounts in days]
    rows = [[name, *map(sum, zip(*days, strict=True))] for name, days in totals.items()]
    simulated = "simulated prices and fills" if pool.simulated_prices else "simulated fills"
    header = ("", *(market.label for market in markets), "wear", "fees", "imbalance", "profit")
    show_table(f"Settlement of {pool.id} in EUR ({simulated})", header, rows, with_total=True)
    filled, (cycles, health, years) = len({fill.order_id for fill in record.fills}), astuple(record.health)
    print(f"{len(record.submissions)} orders, {filled} filled, {record.undelivered_mwh:g} MWh undelivered")
    print(f"{cycles:.1f} full cycles, health {health:.1%}, {years:.1f} years left at this pace")
    if record.sites:
        peaks = [(site, 1000 * site.peak_without_battery_mw, 1000 * site.peak_mw) for site in record.sites]
        sites = [(site.battery_id, *map(to_cents, (*kw, site.saving_eur))) for site, *kw in peaks]
        show_table("Behind the meter", ("", "peak without, kW", "peak, kW", "saved, EUR"), sites)
    if record.payouts:
        show_payouts(record.payouts)
    show_warnings(earnings.warnings)


def show_payouts(lines: Sequence[Payout]) -> None:
    owners = len({line.owner for line in lines} - {None})
    amounts = {f"paid to {owners:,} owners": "payout_eur", "the aggregator's fee": "fee_eur", "profit": "result_eur"}
    show_table("Payouts", ("", "EUR"), [(name, total(lines, one)) for name, one in amounts.items()], with_total=True)


def show_owner_statement(owner: str, month: str, lines: Sequence[Payout]) -> None:
    for line in lines:
        terms = f"{line.contract.kind} contract" if line.contract else "no contract"
        rows = [
            (f"energy, {1000 * line.energy_mwh:,.1f} kWh sent and drawn", line.energy_eur),
            (f"reserve, {1000 * line.reserve_mwh:,.1f} kW for an hour", line.reserve_eur),
            ("wear, set aside for the owner", 0 - line.wear_eur),
            ("the aggregator's fee", 0 - line.fee_eur),
            ("payout", line.payout_eur),
        ]
        title = f"Statement of {owner} for {month}: pool {line.pool_id}, {line.days} days, {terms}"
        show_table(title, ("", "EUR"), rows, with_total=True)
        if line.site_eur:
            print(f"Behind the meter, the batteries also saved EUR {line.site_eur:,}, after wear.")
        if line.corrections_eur:
            print(f"This includes corrections of EUR {line.corrections_eur:,}.")


def show_comparison(runs: Sequence[Tables], *, as_json: bool) -> None:
    limit, markets = runs[0].limit, runs[0].pool.markets
    results = [(run, run.record.earnings(run.config)) for run in runs]

    def share(earnings: Earnings) -> float | None:
        return float(earnings.profit_eur / limit.profit_eur) if limit and limit.profit_eur > 0 else None

    if as_json:
        summaries = [
            {"strategy": run.pool.strategy, "forecast": run.pool.forecasting.model, "share_of_limit": share(earnings)}
            | earnings.summary()
            | {"undelivered_mwh": run.record.undelivered_mwh}
            for run, earnings in results
        ]
        print(json.dumps({"runs": summaries, "limit": limit and limit.summary(), "simulated_fills": True}))
        return

    def row(name: str, earnings: Earnings, undelivered_mwh: float) -> list[object]:
        amounts = *map(earnings.revenue_eur.get, markets), 0 - earnings.wear_eur, 0 - earnings.fees_eur
        of_limit = "" if (part := share(earnings)) is None else f"{part:.1%}"
        return [name, *amounts, earnings.profit_eur, of_limit, undelivered_mwh]

    rows = [row(run.name, earnings, run.record.undelivered_mwh) for run, earnings in results]
    header = ("", *(market.label for market in markets), "wear", "fees", "profit", "of limit", "undelivered MWh")
    rows += [row("limit", limit, 0.0)] if limit else []
    show_table("Strategy / forecast, in EUR (simulated fills)", header, rows, with_total=bool(limit))
    shared = [text for text in results[0][1].warnings if all(text in earnings.warnings for _, earnings in results)]
    show_warnings(shared)
    show_warnings(
        f"{run.name}: {text}" for run, earnings in results for text in earnings.warnings if text not in shared
    )


def show_value(cases: Sequence[Case], *, as_json: bool) -> None:
    first, warnings = cases[0], value_tables.warnings_of(cases)
    if as_json and first.choices:
        rows = [one.model_dump(mode="json", exclude={"years"}) for one in cases]
        print(json.dumps({"cases": rows, "warnings": warnings}))
    elif as_json:
        print(first.model_dump_json(exclude={"choices"}))
    else:
        if first.choices:
            show_table(f"{len(cases)} cases, in EUR and years", *value_tables.sweep_table(cases), figures=True)
        else:
            show_table("Each year, in EUR", *value_tables.year_table(first), with_total=True, figures=True)
            show_table("Value, before tax", ("figure", "value"), value_tables.figure_rows(first), figures=True)
            print(value_tables.verdict(first))
        print(*value_tables.statements(cases), sep="\n")
        show_warnings(warnings)


def show_first_bids(pool: Pool, record: Record) -> None:
    """The first day's reserve bids, and its first energy orders."""
    paid = {fill.order_id: fill.price for fill in record.fills}
    orders = [s.order for s in record.submissions if days_of(s.order.product.period) == [pool.first_day]]
    energy = [order for order in orders if not order.product.market.is_reserve]
    rows = [
        (
            order.product.label,
            f"{order.product.period.start.astimezone(BERLIN):%H:%M}-{order.product.period.end.astimezone(BERLIN):%H:%M}",
            order.mw,
            order.price,
            paid.get(order.id, "lost"),
            order.product.market.price_unit,
        )
        for order in orders
        if order not in energy[6:]
    ]
    title = f"Bids for {pool.first_day} (simulated), with the first {len(energy[:6])} of {len(energy)} day-ahead orders"
    show_table(title, ("market", "Berlin time", "MW", "limit", "paid", "unit"), rows)
