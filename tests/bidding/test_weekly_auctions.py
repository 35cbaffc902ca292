from dataclasses import replace
from datetime import date

import pytest

from fleetbid.errors import InputError
from fleetbid.markets.calendar import gate_for
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from fleetbid_aggregator.core.fleet import Fleet
from fleetbid_aggregator.core.offer import make_offer
from fleetbid_market_data.core.recognition import read_market_file
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_platform.replay import prepare_replay, replay
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import Request, configure_backtest
from tests.builders import REFERENCE, RULES, fleetbid, gate, series

HEADER = "start_utc,end_utc,product,de_marginal_eur_per_mw_per_week_product\n"
EASTER_WEEK = "2017-04-16T22:00:00Z,2017-04-23T22:00:00Z"


def test_a_weeks_price_is_spread_over_its_hours_and_easter_monday_is_off_peak():
    text = f"{HEADER}{EASTER_WEEK},POS_HT,96\n{EASTER_WEEK},POS_NT,600\n"
    prices = read_market_file(text.encode(), "weeks.csv").series["afrr_up_marginal_eur_mw_h"]
    # Four working days have 48 peak hours, which leaves 120.
    assert prices.values.tolist() == [5, 2] * 4 + [5]
    assert ((prices.ends - prices.starts) / 3600).tolist() == [32, *[12] * 7, 52]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        (f"{EASTER_WEEK},POS_00_04,1", "must be POS_HT"),
        ("2017-04-17T22:00:00Z,2017-04-24T22:00:00Z,POS_HT,1", "not a week from Monday"),
    ],
)
def test_a_row_that_is_no_weekly_product_is_refused(row, cause):
    with pytest.raises(InputError, match=f"weeks.csv row 2: .*{cause}"):
        read_market_file(f"{HEADER}{row}\n".encode(), "weeks.csv")


def test_a_weekly_fcr_auction_runs_through_the_services_and_pays_the_bid(platform):
    # Each day of a replay takes seconds. So this auction closes on Sunday, and new rules end its week on Tuesday.
    weekly = RULES.auction(Market.FCR, date(2017, 3, 20)).model_copy(update={"gate_days_before": 1})
    rules = replace(RULES, auctions=(weekly, weekly.model_copy(update={"first_day": date(2017, 3, 22)})))
    weeks = [gate_for(rules, Market.FCR, date(2017, 3, day)).delivery for day in (6, 13, 20)]
    dataset = read_market_file(write_series_file([series("fcr_eur_mw", weeks, [1680, 1680, 600])]).encode(), "made up")
    config = configure_backtest(
        Request((REFERENCE,), dataset, rules, date(2017, 3, 20), strategy="fleer-95", capacity_only=True)
    )
    platform = replace(platform, rules=rules)
    prepare_replay(platform, config, pool := config.pool("pool"))
    record = replay(platform, config, pool)
    # 95 % of the last price, which was 10 EUR for each hour.
    assert [(one.order.mw, one.order.price) for one in record.submissions] == [(8, 456)]
    assert [day.revenue_eur["fcr"] for day in record.statements] == [8 * 228] * 2
    assert (record, record.undelivered_mwh) == (backtest(config, pool), 0)


@pytest.mark.parametrize("leak", [0, 0.01])
def test_unlike_batteries_sell_a_week_as_one_group_unless_they_discharge_themselves(leak):
    batteries = [REFERENCE, replace(REFERENCE, energy_mwh=40, self_discharge_per_day=leak)]
    weekly, fleet = gate("afrr", "2017-03-20"), Fleet(batteries)
    pool = Pool("pool", (Market.AFRR,), weekly.bids_at, weekly.day, capacity_only=True)
    offer, _ = make_offer(weekly, fleet, fleet.first_charge(weekly.bids_at), {}, {}, RULES, pool)
    assert (len(offer.groups), "self-discharge" in (offer.too_small or "")) == ((2, True) if leak else (1, False))


def test_the_real_weekly_afrr_auctions_are_traded_with_day_ahead(real_data, samples, tmp_path):
    history = real_data / "history"
    result = fleetbid(
        *("backtest", "--fleet", samples / "reference.csv", "--orders", tmp_path / "orders.csv", "--capacity-only"),
        *("--data", history / "afrr_weekly_2016_2017.csv", "--data", history / "day_ahead_2012_2018.csv"),
        *("--from", "2016-03-21", "--to", "2016-04-03", "--forecast", "seasonal", "--json"),
    ).json()
    rows = [line.split(",") for line in (tmp_path / "orders.csv").read_text().splitlines() if ",afrr," in line]
    assert {row[0] for row in rows} == {"2016-03-16T13:45:00Z", "2016-03-23T13:45:00Z"}
    assert min(abs(int(row[4])) for row in rows) >= 5
    assert (result["undelivered_mwh"], result["revenue_eur"]["afrr"] > 0) == (0, True)


def test_the_real_mfrr_auctions_of_2019_are_traded(real_data, samples):
    result = fleetbid(
        *("backtest", "--fleet", samples / "reference.csv", "--data", real_data / "history" / "mfrr_2019.csv"),
        *("--from", "2019-01-21", "--to", "2019-01-23", "--capacity-only", "--json"),
    ).json()
    assert (result["undelivered_mwh"], result["revenue_eur"]["mfrr"] > 0) == (0, True)
