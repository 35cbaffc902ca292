"""What a study found."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from fleetbid.forecasts import Forecast
from fleetbid.markets.calendar import Gate
from fleetbid.markets.orders import Fill, Order
from fleetbid.markets.products import Market
from fleetbid.pools import MeterValue
from fleetbid.time import Period, days_of
from fleetbid_settlement.core.ledger import Entry
from fleetbid_settlement.core.statement import Statement
from fleetbid_studies.trial import Trial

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

    @property
    def profit_eur(self) -> Decimal:
        return sum(self.revenue_eur.values(), Decimal(0)) - self.wear_eur - self.fees_eur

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
            "warnings": list(self.warnings),
        }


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
    forecasts: Sequence[tuple[Gate, Forecast]] = field(default=(), compare=False)

    @property
    def undelivered_mwh(self) -> float:
        return round(sum(statement.undelivered_mwh for statement in self.statements), 6)

    def earnings(self, trial: Trial) -> Earnings:
        def total(amounts: Iterable[Decimal]) -> Decimal:
            return sum(amounts, Decimal("0.00"))

        days = self.statements
        return Earnings(
            span=trial.span,
            revenue_eur={m: total(day.revenue_eur.get(m, Decimal(0)) for day in days) for m in trial.markets},
            wear_eur=total(day.wear_eur for day in days),
            fees_eur=total(day.fees_eur for day in days),
            warnings=(*trial.warnings, *self._warnings()),
            daily_profit_eur={day.day: float(day.profit_eur) for day in days},
        )

    def _warnings(self) -> Iterable[str]:
        notes = [*self.gate_notes, *((gate.id, note) for gate, forecast in self.forecasts for note in forecast.notes)]
        first_gates = {reason: gate_id for gate_id, reason in reversed(notes)}
        for reason, count in Counter(reason for _, reason in notes).items():
            more = f" and {count - 1} more gates" if count > 1 else ""
            yield f"{first_gates[reason]}{more}: {reason}"
        if self.undelivered_mwh:
            yield f"{self.undelivered_mwh:g} MWh were not delivered; no imbalance cost or penalty is booked for them"
