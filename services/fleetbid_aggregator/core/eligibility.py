"""Which batteries may be in which pool."""

from collections.abc import Iterable, Sequence

from fleetbid.assets import NO_TERMS, Battery, ControlArea, Terms
from fleetbid.errors import InputError
from fleetbid.markets.products import Market


def objection(terms: Terms, markets: Iterable[Market], control_area: ControlArea | None) -> str | None:
    """Why a battery cannot be in a pool of those markets and that control area, if it cannot."""
    reserves = [market for market in markets if market.is_reserve]
    if missing := [market.label for market in reserves if market not in terms.prequalified]:
        return f"it is not prequalified for {' and '.join(missing)}"
    if reserves and terms.control_area != control_area:
        own, other = (area or "none that is named" for area in (terms.control_area, control_area))
        return f"its control area is {own} and the pool's is {other}, but a reserve pool stays inside one"
    return None


def require_one_pool(batteries: Sequence[Battery], markets: Sequence[Market]) -> None:
    control_area = (batteries[0].terms or NO_TERMS).control_area
    for battery in batteries:
        if cause := objection(battery.terms or NO_TERMS, markets, control_area):
            raise InputError(
                f"the battery {battery.id!r} cannot be in this pool: {cause}; "
                "choose other --markets, or split the fleet with fleetbid pools propose"
            )
