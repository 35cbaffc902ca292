"""A charge outside its limits leads to no commitment that cannot be kept."""

from dataclasses import replace

import numpy as np
import pytest

from fleetbid.markets.products import Direction, Market, Product
from fleetbid.optimize import Energy, Problem, Reserve, solve
from fleetbid.time import HOUR, Period
from tests.builders import FLEET_HEADER, fleetbid, ideal, utc

START = utc("2025-06-02T00:00")
EDGES = Period(START, START + 3 * HOUR).edges(HOUR)
NARROW = ideal(power_mw=10, energy_mwh=20, soc_min=0.4, soc_max=0.6)
SIDES = pytest.mark.parametrize(("soc", "sign", "way"), [(1, 1, Direction.DOWN), (0, -1, Direction.UP)])


def short_mwh(soc, held_mw, *reserves):
    problem = Problem(EDGES, (replace(NARROW, soc=soc),), Energy(held_mw=np.array(held_mw, float)), reserves)
    return sum(one.mwh for one in solve(problem).shortfalls if one.kind != "charge-limit")


@SIDES
def test_the_way_back_to_the_limits_makes_no_room_for_reserve(soc, sign, way):
    """8 of the 9 MWh only lead the charge to its limit, so 1 of the 3 MW is held."""
    reserve = Reserve(Product(Market.AFRR, way, Period(START + HOUR, START + 2 * HOUR)), held_mw=3, most_mw=0)
    assert short_mwh(soc, [9 * sign, 0, 0], reserve) == pytest.approx(2)


@SIDES
def test_a_charge_that_is_still_outside_cannot_turn_round(soc, sign, way):
    assert short_mwh(soc, [5 * sign, -2 * sign, 0]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("rows", "markets", "day"),
    [
        (["10,60,0.95,0.95,10,1"], "afrr,day-ahead", 22),
        (["10,20,0.95,0.95,10,1", "8,24,0.95,0.95,10,0", "6,20,0.95,0.95,10,0.5"], "day-ahead", 23),
    ],
    ids=["battery", "pool"],
)
def test_a_fleet_that_starts_outside_its_limits_delivers_all_that_it_sells(samples, tmp_path, rows, markets, day):
    lines = [f"{FLEET_HEADER.strip()},soc_min,soc_max", *(f"b{n},{row},0.4,0.6" for n, row in enumerate(rows))]
    (tmp_path / "fleet.csv").write_text("\n".join(lines))
    inputs = "--fleet", tmp_path / "fleet.csv", "--data", samples / "market.csv", "--markets", markets
    days = "--from", f"2025-10-{day}", "--to", f"2025-10-{day + 1}"
    result = fleetbid("backtest", *inputs, *days, "--capacity-only", "--forecast", "seasonal", "--json").json()
    assert (result["undelivered_mwh"], result["profit_eur"] > 0) == (0, True)
