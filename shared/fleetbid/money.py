"""Exact amounts. Forecasts and plans use floats; whatever is ordered or booked is a `Decimal`."""

from decimal import ROUND_HALF_EVEN, Decimal

CENT = Decimal("0.01")


def exact(value: float) -> Decimal:
    """The shortest decimal that reads back as `value`, so a published 10.38 stays 10.38."""
    return Decimal(repr(float(value)))


def round_to(value: float | Decimal, step: Decimal, rounding: str = ROUND_HALF_EVEN) -> Decimal:
    """The nearest multiple of `step`, such as a tick or a lot."""
    steps = ((value if isinstance(value, Decimal) else exact(value)) / step).to_integral_value(rounding)
    return int(steps) * step


def to_cents(eur: float | Decimal) -> Decimal:
    """Halves go to the even cent, so that rounding does not drift over many entries."""
    return round_to(eur, CENT)
