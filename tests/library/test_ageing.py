"""The worked values of the two ageing models, in per cent."""

import numpy as np
import pytest

from fleetbid.ageing import Chemistry, Cycles, Fade, calendar_stress, fade_along
from fleetbid_aggregator.core.fleet_file import read_fleet_file

NMC, LFP = Chemistry.NMC, Chemistry.LFP


@pytest.mark.parametrize(
    ("chemistry", "days", "soc", "celsius", "per_cent"),
    [
        (NMC, 365, 0.5, 25, 2.3817),
        (NMC, 365, 0.9, 25, 4.0148),
        (NMC, 3650, 0.5, 35, 28.619),
        (LFP, 365, 0.5, 25, 4.2516),
        (LFP, 365, 0.9, 25, 5.5426),
        (LFP, 3650, 0.5, 35, 16.824),
    ],
)
def test_calendar_fade(chemistry, days, soc, celsius, per_cent):
    fade = fade_along(chemistry, np.full(days + 1, soc), 24, celsius)
    assert 100 * (1 - fade.health) == pytest.approx(per_cent, rel=5e-5)


@pytest.mark.parametrize(
    ("chemistry", "full_cycles", "depth", "c_rate", "per_cent"),
    [
        (NMC, 1000, 0.1, 1, 7.5218),
        (NMC, 1000, 0.8, 1, 25.814),
        (NMC, 500, 1.0, 1, 21.949),
        (LFP, 1000, 0.8, 0.5, 4.5730),
        (LFP, 4000, 1.0, 1, 13.669),
        (LFP, 1000, 0.1, 0.25, 2.1024),
    ],
)
def test_cycle_fade(chemistry, full_cycles, depth, c_rate, per_cent):
    soc = 0.5 + depth / 2 * (-1.0) ** np.arange(round(2 * full_cycles / depth) + 1)
    assert 100 * fade_along(chemistry, soc, depth / c_rate).cycle_loss == pytest.approx(per_cent, rel=5e-5)


@pytest.mark.parametrize("socs", [(0.9, 0.5), (0.5, 0.9)])
def test_the_order_of_changing_stress_does_not_matter(socs):
    first, then = (Fade(NMC, calendar_stress(NMC, soc, 365)) for soc in socs)
    assert 100 * first.after(then).calendar_loss == pytest.approx(5.4375, rel=5e-5)


def test_rainflow_finds_a_small_cycle_inside_a_large_stroke_and_leaves_out_rest():
    cycles = Cycles.counted(np.array([0.1, 0.1, 0.6, 0.4, 0.9, 0.9, 0.9]), 1)
    found = sorted(zip(cycles.depth.round(9), cycles.count, cycles.hours, strict=True))
    assert (found, cycles.depth @ cycles.count) == ([(0.2, 1, 1), (0.8, 0.5, 3)], pytest.approx(0.6))
    one_stroke = Cycles.counted(np.array([0.2, 0.5, 0.7]), 1)
    assert one_stroke.depth @ one_stroke.count == pytest.approx(0.25)


def test_an_idle_half_full_lfp_battery_lives_for_22_years():
    each_day = Fade(LFP, calendar_stress(LFP, 0.5, 1))
    assert Fade(LFP).years_left(each_day) == pytest.approx((20 / 4.2516) ** 2 * 365 / 365.25, rel=1e-4)


def test_health_shrinks_the_energy_and_the_wear_price_follows_from_cost_and_warranty():
    text = "id,power_mw,energy_mwh,discharge_efficiency,health,chemistry,cost_eur,warranty_cycles\n"
    text += "b,1,2,1,90 %,Lfp,360000,5000\n"
    (battery,), _ = read_fleet_file(text.encode(), "fleet.csv")
    assert (battery.energy_mwh, battery.chemistry, battery.wear_eur_mwh) == (1.8, LFP, pytest.approx(40))
