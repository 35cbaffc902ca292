"""What a pool owed in each quarter hour, by its fills alone. A fill that came too late to be delivered counts too."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import date

from fleetbid.markets.orders import Fill
from fleetbid.markets.products import Direction, Segment
from fleetbid.pools import Commitment, MeterValue
from fleetbid.time import QUARTER_HOUR, Period, day_period, delivery_day, local_moment

_RESOLUTION_MW = 1e-5


def is_energy(fill: Fill) -> bool:
    """A trade or an activation, and no award of capacity."""
    return not fill.product.market.is_reserve or fill.product.segment is Segment.ENERGY


def with_energy(traded_mw: Sequence[float], day: date, fills: Iterable[Fill]) -> tuple[float, ...]:
    """The day's net sales and activations by quarter hour, after those of the fills that lie in it."""
    span = day_period(day)
    net_mw = list(traded_mw) or [0.0] * span.quarter_hours
    for fill in (fill for fill in fills if is_energy(fill) and span.contains(fill.product.period)):
        period, mw = fill.product.period, float(-fill.mw if fill.product.direction is Direction.DOWN else fill.mw)
        for index in range((period.start - span.start) // QUARTER_HOUR, (period.end - span.start) // QUARTER_HOUR):
            net_mw[index] = round(net_mw[index] + mw, 9)
    return tuple(net_mw)


def owed_in(period: Period, traded_mw: Sequence[float], awards: Iterable[Fill]) -> Commitment:
    index = (period.start - local_moment(delivery_day(period.start))) // QUARTER_HOUR
    reserves_mw = dict.fromkeys((Direction.BOTH, Direction.UP, Direction.DOWN), 0.0)
    for award in (award for award in awards if award.product.hours_during(period)):
        reserves_mw[award.product.direction] += float(award.mw)
    return Commitment(traded_mw[index] if traded_mw else 0.0, *reserves_mw.values())


def held_of(asked: Commitment, value: MeterValue) -> Commitment:
    """The reserves that could have been given."""
    return Commitment(
        0.0,
        asked.fcr_mw - value.missing_fcr_mw,
        asked.up_mw - value.missing_up_mw,
        asked.down_mw - value.missing_down_mw,
    )


def against(owed: Commitment, value: MeterValue, held: Commitment | None) -> MeterValue:
    """With what is missing of `owed`. The value stays as it is if the batteries were asked for just that."""
    if abs(owed.power_mw - value.owed_mwh / value.period.hours) > _RESOLUTION_MW:
        value = with_output(replace(value, owed_mwh=owed.power_mw * value.period.hours), value.net_mwh)
    if held:
        wanted_mw = owed.fcr_mw - held.fcr_mw, owed.up_mw - held.up_mw, owed.down_mw - held.down_mw
        fcr_mw, up_mw, down_mw = (
            was_mw if abs(max(mw, 0) - was_mw) <= _RESOLUTION_MW else round(max(mw, 0.0), 9)
            for mw, was_mw in zip(
                wanted_mw, (value.missing_fcr_mw, value.missing_up_mw, value.missing_down_mw), strict=True
            )
        )
        value = replace(value, missing_fcr_mw=fcr_mw, missing_up_mw=up_mw, missing_down_mw=down_mw)
    return value


def with_output(value: MeterValue, net_mwh: float) -> MeterValue:
    return replace(value, net_mwh=net_mwh, missing_energy_mwh=round(abs(value.owed_mwh + value.fcr_mwh - net_mwh), 6))
