"""The studies' valuations against their published figures, or separate calculations where those differ."""

import pytest
from pytest import approx

from benchmarks.papers import englberger, fleer, klausen, klempp
from benchmarks.papers._history import day_ahead_year
from fleetbid.investment.assumptions import Assumptions
from fleetbid.markets.products import Direction, Market, Part
from fleetbid_studies.config import configure_foresight
from fleetbid_studies.limit import most_earnings
from fleetbid_studies.value.appraisal import appraise
from fleetbid_studies.value.revenues import Revenues
from fleetbid_studies.value.weekly_afrr import arbitrage_beside, marketable_mw
from tests.builders import ideal


@pytest.mark.parametrize(("year", "investment_eur", "floor"), [(2017, 986_066, 1704), (2025, 737_172, 1347)])
def test_fleers_break_even_price_for_26_years(year, investment_eur, floor):
    assert fleer.implied_investment_eur(year) == approx(investment_eur, abs=1)
    assert fleer.on_the_linear_path(year, 26).break_even_floor_eur_mw_week == approx(floor, abs=0.5)


@pytest.mark.parametrize(("uses", "index", "year"), [(englberger.THREE_USES, 1.28, 4), (englberger.TWO_USES, 1.03, 6)])
def test_englbergers_profitability_index_and_payback(uses, index, year):
    one = englberger.valued(uses)
    assert one.profitability_index == approx(index, abs=0.005)
    assert year - 1 < one.discounted_payback_years < year


def test_klempps_yearly_cost_by_his_equations():
    one = appraise([ideal()], Revenues(0, 2013), Assumptions(technology=klempp.NAS))
    assert one.yearly_cost_eur == approx(72_304, abs=1)


@pytest.mark.parametrize(
    ("technology", "year", "eur"), [(klempp.NAS, 2013, 8450), (klempp.NAS, 2014, 5394), (klempp.LITHIUM, 2013, 11_367)]
)
def test_klempps_arbitrage_a_day_at_a_time(real_data, technology, year, eur):
    assert float(klempp.daily(technology, year).earnings().revenue_eur[Market.DAY_AHEAD]) == approx(eur, abs=1)


def test_klausens_load_factor_and_reserve_power(real_data):
    config = configure_foresight(day_ahead_year(klausen.BATTERY, 2013))
    assert most_earnings(config, end_soc="free", allow_simultaneous=True).use.hours_in_use == approx(2814, abs=5)
    assert marketable_mw(klausen.BATTERY) == approx(0.745, abs=0.0005)
    beside = arbitrage_beside(config, klausen.StudysHours(Direction.DOWN, Part.PEAK)).profit_eur
    assert round(beside / (108_011 - beside)) == 4
