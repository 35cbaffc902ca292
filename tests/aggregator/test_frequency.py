import numpy as np
import pytest

from benchmarks.fcr_battery import Recharging, run_fcr_alone
from fleetbid.series.values import Series
from fleetbid.time import QUARTER_HOUR, Period, to_seconds
from fleetbid_aggregator.core.frequency import each_second, response, simulated_frequency
from tests.builders import ideal, utc

FLEERS = ideal(power_mw=1.8, energy_mwh=1.5, soc=0.5)


@pytest.mark.parametrize(
    ("hz", "surplus_mwh", "share"),
    [
        (49.9, -1, 0.5),
        (49.9, 1, 0.6),
        (50.1, -1, -0.6),
        (49.7, 1, 1),
        (49.99, -1, 0),
        (49.99, 1, 0.06),
        (49.989, -1, 0.055),
    ],
)
def test_fcr_overfulfils_where_that_helps_the_charge_and_rests_in_the_deadband_where_it_hurts(hz, surplus_mwh, share):
    assert response(hz, float(surplus_mwh)) == pytest.approx(share)


def test_a_recharge_trade_is_announced_ahead_and_fills_a_quarter_hour():
    # 0.25 MW drains the battery below 35 % after 54 minutes. That is seen at 55, and bought from 60 to 75.
    run = run_fcr_alone(FLEERS, 1, np.full(4500, 49.95), Recharging(self_consumption_mw=0))
    assert (run.purchases, run.sales, run.undelivered_mwh) == (1, 0, 0)
    assert 1.5 * run.soc[[3600, 4500]] == pytest.approx([0.5, 0.5 - 0.0625 + 0.2])


def test_what_an_empty_battery_cannot_give_is_counted():
    run = run_fcr_alone(FLEERS, 1, np.full(3600, 49.8), Recharging(mw=0, self_consumption_mw=0))
    assert (run.soc.min(), run.undelivered_mwh) == (pytest.approx(0, abs=1e-9), pytest.approx(0.25))


def test_coarse_values_hold_for_their_seconds_and_gaps_are_simulated_alike_every_time():
    period = Period(start := utc("2024-09-03T10:00"), start + QUARTER_HOUR)
    first = to_seconds(start)
    measured = Series("frequency_hz", np.array([first]), np.array([first + 600]), np.array([49.95]))
    hz, simulated = each_second(measured, period)
    assert (simulated, set(hz[:600]), list(hz[600:])) == (
        True,
        {49.95},
        list(simulated_frequency(first + 600, first + 900)),
    )
    assert not each_second(measured, Period(start, start + QUARTER_HOUR / 3))[1]


def test_the_simulated_frequency_has_the_real_spreads():
    hz = simulated_frequency(1_700_000_000, 1_700_000_000 + 20 * 86_400)
    assert (hz.std(), hz.reshape(-1, 900).mean(axis=1).std()) == pytest.approx((0.020, 0.013), abs=0.001)
