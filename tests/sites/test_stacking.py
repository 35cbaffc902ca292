from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from fleetbid.assets import Battery
from fleetbid.sites.site import Billing, Price, Sharing, Site, Stacking, Support, Tariff, Technology
from tests.builders import ideal
from tests.sites.cases import hours, rows, run

SHAVING = Site(tariff=Tariff(demand_charge_eur_kw_year=8760))
TOLERANCE = 1e-5


def random_site(seed, days):
    """A consumer with solar, or every third time a plant, behind a tight connection."""
    random, count = np.random.default_rng(seed), 96 * days
    sun = np.maximum(-np.cos(np.arange(count) / 96 * 2 * np.pi), 0)
    series = [
        rows("site_generation_mw", generation := 2 * sun * random.uniform(0.3, 1, count)),
        hours("day_ahead_eur_mwh", random.normal(60, 70, 24 * days).round(2)),
        rows("fcr_eur_mw", random.uniform(0, 150, 6 * days), minutes=240),
    ]
    for way in ("up", "down"):
        prices = random.uniform(0, 30, 6 * days)
        series += [rows(f"afrr_{way}_{kind}_eur_mw_h", prices, minutes=240) for kind in ("average", "marginal")]
    battery = Battery("b", 1, random.uniform(0.8, 3), 0.93, 0.9, 5, random.uniform(0.2, 1), soc_min=0.1)
    battery = replace(battery, self_discharge_per_day=0.01 * (seed % 2), cycles_per_day=1.5 if seed % 4 == 1 else None)
    stacking = Stacking(list(Sharing)[seed // 3 % 3], int(random.integers(2, 7)), int(random.choice([15, 60, 240])))
    site = Site(import_limit_mw=2.2, export_limit_mw=1.2, stacking=stacking)
    if seed % 3 == 2:
        series.append(rows("site_generation_forecast_mw", generation * random.uniform(0.7, 1.3, count)))
        support = Support(90, date(2025, 3, 1), Technology.SOLAR, 2)
        return battery, series, replace(site, support=support, imbalance_eur_mwh=20)
    series.append(rows("site_load_mw", 0.3 + 1.8 * random.random(count) ** 6))
    return battery, series, replace(site, tariff=Tariff(Price(200, spot=seed % 3 == 1), Price(50), 150))


@pytest.mark.parametrize("foresight", [True, False])
@pytest.mark.parametrize("seed", range(9))
def test_each_side_balances_within_the_cells_the_inverters_and_the_connection(seed, foresight):
    battery, series, site = random_site(seed, 2 if foresight else 5)
    days = {} if foresight else {"first_day": date(2025, 11, 6)}
    result = run(battery, series, site, ("day-ahead", "fcr", "afrr"), foresight, **days)
    flows, plans, during = result.flows, result.plans, result.case.run
    kept = (1 - battery.self_discharge_per_day) ** (1 / 96)
    for side, mw, mwh in zip(
        plans.sides, (flows.site_mw, flows.market_mw), (flows.site_mwh, flows.market_mwh), strict=True
    ):
        added_mwh = -np.where(mw > 0, mw / 0.9, mw * 0.93)[during] / 4
        assert mwh[during] == pytest.approx(kept * np.append(side.stored_mwh, mwh[during][:-1]) + added_mwh, abs=1e-4)
        assert mwh[during].min() > -TOLERANCE
    assert sum(side.stored_mwh for side in plans.sides) == pytest.approx(battery.stored_mwh)
    assert (flows.site_mwh + flows.market_mwh).max() < battery.energy_mwh + TOLERANCE

    own_mw, (fcr, up, down) = plans.site_power_mw[during], plans.reserve_mw[:, during]
    market_mw, inverters = flows.market_mw[during], own_mw * site.stacking.inverters
    assert inverters == pytest.approx(inverters.round())
    assert site.stacking.sharing is not Sharing.SEQUENTIAL or set(own_mw) <= {0, 1}
    assert np.ptp(own_mw.reshape(-1, site.stacking.switching_minutes // 15), axis=1).max() == 0
    assert (np.abs(flows.site_mw[during]) < own_mw + TOLERANCE).all()
    sold_mw = plans.output_mw[1, during]
    assert (np.abs(market_mw) < np.abs(sold_mw) + TOLERANCE).all()
    taken_mw = np.maximum(sold_mw + up, down - sold_mw) + 1.25 * fcr
    assert (taken_mw < 1 - own_mw + 1e-4).all() or result.undelivered_mwh > 0

    fed_mw = result.bill.export_mw - result.bill.import_mw + market_mw
    assert -2.2 - TOLERANCE < fed_mw.min() <= fed_mw.max() < 1.2 + TOLERANCE
    if foresight:
        assert result.undelivered_mwh == 0
        assert sum(result.market.revenue_eur.values()) > 0 or site.stacking.sharing is Sharing.SEQUENTIAL
        assert (fed_mw + fcr + up).max() < 1.2 + TOLERANCE
        assert (fed_mw - fcr - down).min() > -2.2 - TOLERANCE


@pytest.mark.parametrize("seed", [0, 1, 4, 6, 9, 10])
def test_with_foresight_trading_never_raises_the_billed_peak(seed):
    battery, series, site = random_site(seed, 3)
    result = run(battery, series, site, ("day-ahead", "fcr"))
    own = result.plans.sides[0] if site.stacking.sharing is Sharing.PARALLEL else battery
    alone, stacked = run(own, series, site).summary(), result.summary()
    assert stacked["peak_mw"] < alone["peak_mw"] + TOLERANCE < alone["peak_without_battery_mw"]
    assert stacked["revenue_eur"]["fcr"] > 0 or site.stacking.sharing is Sharing.SEQUENTIAL


@pytest.mark.parametrize(
    ("stacking", "eur"),
    [
        (Stacking(inverters=4), 50),
        (Stacking(inverters=10), 70),
        (Stacking(Sharing.SEQUENTIAL), 0),
        (Stacking(Sharing.PARALLEL, 4, site_share=0.5), 125),
    ],
    ids=["two of four", "three of ten", "sequential", "parallel, with half of the first charge"],
)
def test_the_market_gets_the_whole_inverters_that_a_peak_leaves(stacking, eur):
    """The peak takes 0.3 MW in the one dear hour, and the market's side has bought in the hours before."""
    series = [hours("site_load_mw", [1, 1, 1.3]), hours("day_ahead_eur_mwh", [100, 100, 200])]
    site = replace(SHAVING, threshold_mw=1, stacking=stacking)
    result = run(ideal(energy_mwh=3, soc=0.5), series, site, ["day-ahead"]).summary()
    assert (result["peak_mw"], result["revenue_eur"]["day-ahead"]) == (1, eur)


def test_the_sites_energy_is_never_sold_and_a_long_switching_time_costs_the_market_its_hours():
    series = [hours("site_load_mw", [1, 1, 1, 2]), hours("day_ahead_eur_mwh", [100, 300, 100, 100])]
    sites = (replace(SHAVING, stacking=Stacking(switching_minutes=minutes), threshold_mw=1) for minutes in (60, 240))
    results = [run(ideal(energy_mwh=2, soc=0.5), series, site, ["day-ahead"]).summary() for site in sites]
    assert [(one["peak_mw"], one["revenue_eur"]["day-ahead"]) for one in results] == [(1, 200), (1, 0)]


def test_a_first_gate_before_the_data_begins_moves_no_clock():
    """The prices repeat, so the last day of the first month can be traded."""
    start, prices = "2025-10-30T00:00", np.tile([10.0] * 12 + [110] * 12, 4)
    series = [hours("site_load_mw", np.ones(96), start), hours("day_ahead_eur_mwh", prices, start)]
    site = Site((), Tariff(demand_charge_eur_kw_year=100, billing=Billing.MONTH))
    result = run(ideal(wear_eur_mwh=5), series, site, ["day-ahead"], foresight=False)
    assert (result.undelivered_mwh, result.flows.market_mw[96:192].max() > 0) == (0, True)


def test_with_foresight_dynamic_sharing_earns_at_least_as_much_as_the_other_two():
    battery, series, site = random_site(0, 4)
    sites = (replace(site, stacking=Stacking(sharing)) for sharing in Sharing)
    dynamic, *others = (run(battery, series, one, ("day-ahead", "fcr")).profit_eur for one in sites)
    assert dynamic >= max(others)


@pytest.mark.parametrize(
    ("seed", "markets"), [(0, ()), (1, ()), (10, ("day-ahead", "fcr", "afrr")), (2, ("day-ahead", "fcr"))]
)
def test_nothing_that_becomes_known_later_changes_what_was_done_or_sold(seed, markets):
    """At 12:00 on the sixth day, all bids for the seventh are made, and its day-ahead prices are not yet known."""
    battery, series, site = random_site(seed, 8)
    site = replace(site, threshold_mw=2.4, import_limit_mw=None) if markets else site
    start = series[0].starts[0]
    noon, seventh = 96 * 5 + 48, 96 * 6

    def changed(one):
        unknown = (
            noon if one.name in ("site_load_mw", "site_generation_mw") else seventh + 96 * ("day_ahead" not in one.name)
        )
        return replace(one, values=np.where(one.starts >= start + 900 * unknown, one.values * 0.4 + 0.2, one.values))

    first, second = (
        run(battery, one, site, markets, False, first_day=date(2025, 11, 8)) for one in (series, map(changed, series))
    )
    for name in ("site_mw", "market_mw", "threshold_mw"):
        assert np.array_equal(getattr(first.flows, name)[:noon], getattr(second.flows, name)[:noon]), name
    assert not np.array_equal(first.flows.site_mw[noon:], second.flows.site_mw[noon:])
    if markets:
        assert np.array_equal(first.plans.output_mw[:, : seventh + 96], second.plans.output_mw[:, : seventh + 96])
        assert np.array_equal(first.plans.reserve_mw[:, : seventh + 96], second.plans.reserve_mw[:, : seventh + 96])
        assert first.plans.output_mw[1, seventh : seventh + 96].any()
