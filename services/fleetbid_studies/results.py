"""What a study found."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from fleetbid.forecasts import Forecast
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order
from fleetbid.markets.products import Market
from fleetbid.pools import MeterValue, Pool
from fleetbid.time import Period, days_of
from fleetbid_aggregator.core.fade import Health
from fleetbid_aggregator.core.sites import SiteState
from fleetbid_market_data.core.merge import SIMULATED_PRICES
from fleetbid_settlement.core import owner_statement
from fleetbid_settlement.core.ledger import Entry
from fleetbid_settlement.core.payouts import Payout
from fleetbid_settlement.core.statement import Statement
from fleetbid_studies.config import BacktestConfig
from fleetbid_studies.trajectory import Use, hours_in_use

Progress = Callable[[float], None]
"""Told the share of the work that is done."""


@dataclass(frozen=True)
class Earnings:
    span: Period
    revenue_eur: dict[Market, Decimal]
    wear_eur: Decimal
    fees_eur: Decimal
    warnings: tuple[str, ...]
    daily_profit_eur: dict[date, float] = field(default_factory=dict)
    imbalance_eur: Decimal = Decimal("0.00")
    foresight: bool = False
    use: Use | None = None

    @property
    def profit_eur(self) -> Decimal:
        return sum(self.revenue_eur.values(), Decimal(0)) - self.wear_eur - self.fees_eur - self.imbalance_eur

    def summary(self) -> dict[str, Any]:
        """What `--json` prints."""
        days = days_of(self.span)
        return {
            "from": days[0].isoformat(),
            "to": days[-1].isoformat(),
            "profit_eur": float(self.profit_eur),
            "revenue_eur": {market.value: float(eur) for market, eur in self.revenue_eur.items()},
            "wear_eur": float(self.wear_eur),
            "fees_eur": float(self.fees_eur),
            "imbalance_eur": float(self.imbalance_eur),
            "warnings": list(self.warnings),
            "foresight": self.foresight,
            "simulated_prices": SIMULATED_PRICES in self.warnings,
        } | (vars(self.use) if self.use else {})


@dataclass(frozen=True)
class Submission:
    at: datetime
    order: Order


@dataclass(frozen=True)
class Record:
    """All that a pool did in a backtest or a replay, in order of time."""

    submissions: Sequence[Submission]
    fills: Sequence[Fill]
    meter_values: Sequence[MeterValue]
    ledger: Sequence[Entry]
    statements: Sequence[Statement]
    gate_notes: Sequence[tuple[str, str]]
    """The id of each gate that was skipped or had orders refused, and why."""
    health: Health
    forecasts: Sequence[tuple[Gate, Forecast]] = field(default=(), compare=False)
    payouts: Sequence[Payout] = ()
    """By month and owner, if any battery has an owner."""
    sites: Sequence[SiteState] = ()

    def __post_init__(self) -> None:
        fills = sorted(self.fills, key=lambda fill: (fill.product.period.start, fill.id))
        object.__setattr__(self, "fills", fills)
        object.__setattr__(self, "submissions", sorted(self.submissions, key=lambda one: (one.at, one.order.id)))

    @property
    def items_eur(self) -> dict[str, Decimal]:
        """The parts of the profit, as the statements name them."""
        items = sorted({item for day in self.statements for item in day.items_eur})
        return {
            item: sum((day.items_eur.get(item, Decimal(0)) for day in self.statements), Decimal(0)) for item in items
        }

    @property
    def undelivered_mwh(self) -> float:
        return round(sum(statement.undelivered_mwh for statement in self.statements), 6)

    def earnings(self, config: BacktestConfig) -> Earnings:
        def total(amounts: Iterable[Decimal]) -> Decimal:
            return sum(amounts, Decimal("0.00"))

        days = self.statements
        markets = [m for m in Market if m in config.markets or any(m in day.revenue_eur for day in days)]
        return Earnings(
            span=config.span,
            revenue_eur={m: total(day.revenue_eur.get(m, Decimal(0)) for day in days) for m in markets},
            wear_eur=total(day.wear_eur for day in days),
            fees_eur=total(day.fees_eur for day in days),
            warnings=(*config.warnings, *self._warnings()),
            daily_profit_eur={day.day: float(day.profit_eur) for day in days},
            imbalance_eur=total(day.imbalance_eur for day in days),
            use=self._use(config),
        )

    def summary(self, config: BacktestConfig, pool: Pool) -> dict[str, Any]:
        """What `--json` prints."""
        summary = self.earnings(config).summary() | {
            "undelivered_mwh": self.undelivered_mwh,
            "orders": len(self.submissions),
            "pool_id": pool.id,
            "items_eur": {item: float(eur) for item, eur in self.items_eur.items()},
            "simulated_fills": True,
        }
        if self.payouts:
            summary["payouts_eur"] = float(owner_statement.total(self.payouts, "payout_eur"))
            summary["aggregator_fee_eur"] = float(owner_statement.total(self.payouts, "fee_eur"))
        if self.sites:
            summary["sites"] = {
                site.battery_id: {
                    "peak_mw": round(site.peak_mw, 6),
                    "peak_without_battery_mw": round(site.peak_without_battery_mw, 6),
                    "saving_eur": round(site.saving_eur, 2),
                }
                for site in self.sites
            }
        return summary

    def _use(self, config: BacktestConfig) -> Use:
        rows = [(one.period.hours, max(abs(one.net_mwh), one.sent_mwh)) for one in self.meter_values]
        hours, moved_mwh = np.reshape(rows, (-1, 2)).T
        in_use = hours_in_use(hours, moved_mwh / hours)
        return Use.of(config.request.batteries, config.span.hours, in_use, self.health)

    def _warnings(self) -> Iterable[str]:
        notes = [*self.gate_notes, *((gate.id, note) for gate, forecast in self.forecasts for note in forecast.notes)]
        first_gates = {reason: gate_id for gate_id, reason in reversed(notes)}
        for reason, count in Counter(reason for _, reason in notes).items():
            more = f" and {count - 1} more gates" if count > 1 else ""
            yield f"{first_gates[reason]}{more}: {reason}"
        for note, count in Counter(fill.note for fill in self.fills if fill.note).items():
            yield f"In {count} fills, {note}."
        if count := sum(value.simulated_frequency for value in self.meter_values):
            yield f"In {count} quarter hours, FCR followed a simulated frequency, because the real one was missing."
        if count := sum(len(day.provisional) for day in self.statements):
            yield f"In {count} quarter hours, imbalance is provisional: the spot price stands in for the missing reBAP."
        if self.undelivered_mwh:
            yield f"{self.undelivered_mwh:g} MWh were not delivered; the imbalance and the cuts in pay are booked."
