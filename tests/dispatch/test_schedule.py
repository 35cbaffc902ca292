from decimal import Decimal

from pytest import approx

from fleetbid.markets.orders import Position
from fleetbid.pools import Commitment, Offer
from fleetbid_dispatch.core.schedule import plan_schedule
from tests.builders import RULES, gate, ideal

ENERGY, FCR, AFRR = (gate(market, "2024-10-27") for market in ("day-ahead", "fcr", "afrr"))


def schedule(batteries, *holdings):
    position = Position(tuple((product, Decimal(mw)) for product, mw in holdings))
    return plan_schedule(Offer(ENERGY.day, batteries, 0), position, RULES)


def test_positions_become_set_points_for_all_100_quarter_hours():
    planned = schedule(
        (ideal(power_mw=5, energy_mwh=10, soc=0.5),),
        (ENERGY.products()[4], 2),
        (FCR.products()[0], 1),
        (AFRR.products()[7], 3),
    )
    promised = [set_point.promised for set_point in planned.set_points]
    assert (
        promised
        == [Commitment(0, 1)] * 16 + [Commitment(2, 1)] * 4 + [Commitment(down_mw=3)] * 16 + [Commitment()] * 64
    )
    assert (planned.deliverable_mwh[-1], planned.shortfalls) == (3, ())


def test_reserve_is_held_before_energy_is_delivered_and_the_rest_is_named():
    planned = schedule((ideal(power_mw=5, energy_mwh=3, soc=1),), (ENERGY.products()[0], 2), (AFRR.products()[0], 2))
    assert sum(set_point.groups[0].power_mw for set_point in planned.set_points) / 4 == approx(1)
    assert planned.set_points[0].groups[0].up_mw == approx(2)
    assert "energy position is missed" in planned.shortfalls[0]


def test_the_pool_never_charges_through_imbalance_to_hold_a_reserve():
    planned = schedule((ideal(),), (AFRR.products()[1], 1))
    assert not any(set_point.groups[0].power_mw for set_point in planned.set_points)
    assert "reserve is short by 4 MWh" in planned.shortfalls[0]


def test_the_group_with_less_wear_works_first():
    planned = schedule((ideal(soc=1, wear_eur_mwh=20), ideal(soc=1, wear_eur_mwh=5)), (ENERGY.products()[0], 1))
    assert [commitment.power_mw for commitment in planned.set_points[0].groups] == approx([0, 1])


def test_a_position_is_not_missed_to_lift_another_group_off_its_floor_sooner():
    full, low = ideal(soc=1), ideal(soc=0.1, soc_min=0.2, charge_efficiency=0.9)
    planned = schedule((full, low), (ENERGY.products()[20], 1))
    assert sum(
        commitment.power_mw for set_point in planned.set_points[80:84] for commitment in set_point.groups
    ) == approx(4)
