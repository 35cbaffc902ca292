"""What every link to batteries must do. Four of 10 kW and 20 kWh, half full, get a set point at midnight."""

from dataclasses import replace

import pytest
from pytest import approx

from fleetbid.pools import Commitment
from fleetbid_aggregator.core.link import Links
from fleetbid_aggregator.store.pools import PoolRow, load_state
from tests.aggregator.test_devices import SUNDAY, Site


class Simulated:
    def __init__(self, platform, clock, mw):
        self.site = Site(platform, clock, 4)
        self.site.sell_from_midnight(Commitment(mw))
        with platform.database.reading() as session:
            row = session.get_one(PoolRow, "pool")
            self.state, self.set_point = load_state(session, row, SUNDAY), row.set_point

    def deliver(self):
        state = replace(self.state, pool=replace(self.state.pool, devices=False))
        return self.site.platform.ports(Links).to_batteries_of(state.pool).deliver(state, self.set_point, ())


class OverRest(Simulated):
    def deliver(self):
        link = self.site.platform.ports(Links).to_batteries_of(self.state.pool)
        assert link.deliver(self.state, self.set_point, ()) is None
        self.site.run(900, 30)
        return link.deliver(self.state, self.set_point, ())


@pytest.mark.parametrize("batteries", [Simulated, OverRest])
@pytest.mark.parametrize(("asked_kw", "each_kw"), [(12, 3), (-20, -5), (0, 0), (60, 10)])
def test_the_set_point_is_met_within_the_ratings_and_the_charge_follows(platform, clock, batteries, asked_kw, each_kw):
    link = batteries(platform, clock, asked_kw / 1000)
    step, _ = link.deliver()
    drawn_kwh = each_kw / 4 * (1 / 0.95 if each_kw > 0 else 0.95)
    assert 1000 * step.power_mw == approx([each_kw] * 4, abs=0.01)
    assert 1000 * step.after.stored_mwh == approx([10 - drawn_kwh] * 4, abs=0.01)
    assert (step.before.at, step.after.at) == (link.set_point.period.start, link.set_point.period.end)
