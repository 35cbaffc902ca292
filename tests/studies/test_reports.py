import re
from dataclasses import replace
from datetime import date

import pytest

from fleetbid.forecasts import ForecastChoice, ForecastModel
from fleetbid.markets.products import Market
from fleetbid_cli.arguments import load_request
from fleetbid_market_data.core.merge import merge
from fleetbid_market_data.core.series_file import read_series_file, write_series_file
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import Request, configure_backtest
from fleetbid_studies.report import against_the_limit, write_report
from fleetbid_studies.tables import Tables, side_by_side
from tests.builders import REFERENCE, RULES, fleetbid, sample_prices


def run_of(request):
    config = configure_backtest(request)
    pool = config.pool("pool")
    return against_the_limit(config, [(pool, backtest(config, pool))])[0]


def request_of(series, first_day, last_day, **more):
    dataset = merge(read_series_file(write_series_file(series).encode(), "market.csv"))
    return Request((REFERENCE,), dataset, RULES, first_day, last_day, capacity_only=True, **more)


def text_of(page):
    return re.sub(r"<script.*?</script>", "", page, flags=re.S)


@pytest.fixture(scope="module")
def run():
    """The last day of September, which has hours, and the first of October, with quarter hours and a slump in aFRR."""
    series = sample_prices(date(2025, 9, 20), date(2025, 10, 1))
    for prices in series:
        if prices.name.startswith("afrr_up"):
            prices.values[-3:] = 0.01
    return run_of(request_of(series, date(2025, 9, 30), date(2025, 10, 1)))


def test_every_table_adds_up_to_the_ledger(run):
    earnings = run.record.earnings(run.config)
    revenue_eur = float(sum(earnings.revenue_eur.values()))
    assert list(run.months.index.astype(str)) == ["2025-09", "2025-10"]
    assert run.months["profit"].sum() == pytest.approx(float(earnings.profit_eur))
    assert run.months["afrr"].sum() == pytest.approx(float(earnings.revenue_eur[Market.AFRR]))
    for column in (run.orders["revenue_eur"], run.bids["revenue_eur"], run.scores["earned_eur"]):
        assert column.sum() == pytest.approx(revenue_eur)
    quarters = run.quarter_hours
    energy_eur = (quarters["net_mw"] * quarters["day_ahead_eur_mwh"]).sum() / 4
    assert energy_eur == pytest.approx(float(earnings.revenue_eur[Market.DAY_AHEAD]), abs=0.5)
    assert run.total["share_of_limit"].item() == pytest.approx(float(earnings.profit_eur / run.limit.profit_eur), 1e-5)


def test_cycles_are_the_energy_drawn_over_the_capacity(run):
    """Wear is 10 EUR on each MWh delivered, which is 0.95 of what the 20 MWh battery gives up."""
    assert list(run.days["cycles"]) == pytest.approx(list(run.days["wear"] / 10 / 0.95 / 20), abs=1e-3)
    assert run.days["cycles"].min() > 0


def test_an_afrr_bid_is_shown_as_won_if_it_was_not_above_the_dearest_accepted(run):
    bids = run.orders[run.orders["product"] == "aFRR up"]
    prices = run.config.request.dataset.series["afrr_up_marginal_eur_mw_h"]
    dearest = dict(zip(prices.starts, prices.values, strict=True))
    assert list(bids["won"]) == [bid.price <= dearest[bid.start.timestamp()] for bid in bids.itertuples()]
    assert run.bids.loc["aFRR up", "lost"].item() == (~bids["won"]).sum() > 0
    assert run.quarter_hours["afrr_up_mw"].sum() / 16 == bids["won_mw"].sum() > 0


def test_a_baseline_beside_a_run_scores_like_a_run_on_that_baseline(run):
    seasonal = run.baseline_scores.xs("seasonal", level="model", drop_level=False)
    assert seasonal.equals(run.scores.drop(columns="earned_eur"))
    assert list(seasonal["prices"]) == [12, 12, 24 + 96, 12]


def test_the_page_shows_the_figures_loads_nothing_and_keeps_users_text_as_text(run):
    page = write_report([Tables(run.config.noting("<img src=x> is not used"), run.pool, run.record, run.limit)])
    text = text_of(page)
    assert f"{run.record.earnings(run.config).profit_eur:,}" in text
    assert f"{run.limit.profit_eur:,}" in text
    assert "&lt;img src=x&gt; is not used" in text
    assert not re.search(r"<script[^>]* src=|<img|https?://", text + "".join(re.findall(r"\n<script[^>]*>", page)))
    assert text.count('id="chart-') == 3


def test_the_limits_profit_stands_under_the_heading_profit(run):
    rows = re.findall(r"<tr.*?</tr>", text_of(write_report([run])), re.S)
    cells = {row[0]: row for row in (re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row) for row in rows)}
    assert cells["Limit"][cells["Month"].index("Profit")] == f"{run.limit.profit_eur:,}"


def test_runs_stand_side_by_side(run):
    pool = replace(run.pool, forecasting=ForecastChoice(ForecastModel.NAIVE))
    other = Tables(run.config, pool, backtest(run.config, pool), run.limit)
    table = side_by_side([run, other])
    assert list(table.index) == ["expected-profit / ensemble", "expected-profit / naive"]
    assert list(table["worst_day"]) == [
        float(min(day.profit_eur for day in one.record.statements)) for one in (run, other)
    ]
    text = text_of(write_report([run, other]))
    assert all(text.count(f"{profit:,.2f}") >= 2 for profit in table["profit"])


def test_a_run_without_orders_or_the_prices_for_a_limit_still_has_a_report():
    day = date(2025, 6, 5)
    marginal = [one for one in sample_prices(day, day) if "marginal" in one.name]
    text = text_of(write_report([run_of(request_of(marginal, day, day))]))
    assert "The limit is left out: market.csv: the column afrr_up_average_eur_mw_h is missing" in text
    assert "No order was placed." in text


def test_compare_gives_what_each_backtest_gives_alone(samples, tmp_path):
    files = "--fleet", samples / "reference.csv", "--data", samples / "market.csv"
    choices = "--from", "2025-10-26", "--markets", "day-ahead", "--forecast", "naive", "--forecast", "seasonal"
    result = fleetbid("compare", *files, *choices, "--report", tmp_path / "page.html", "--json").json()
    request = load_request(samples / "reference.csv", [samples / "market.csv"], "2025-10-26", None, "day-ahead", "0")
    for shown, model in zip(result["runs"], (ForecastModel.NAIVE, ForecastModel.SEASONAL), strict=True):
        alone = run_of(replace(request, forecasting=ForecastChoice(model))).total.iloc[0]
        assert shown["forecast"] == model
        assert [shown["profit_eur"], shown["share_of_limit"]] == pytest.approx(
            list(alone[["profit", "share_of_limit"]]), 1e-5
        )
    assert "2 runs side by side" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("command", "options", "message"),
    [
        ("compare", "--strategy cvar --strategy cvar", "from 2 to 16 different runs, not 1"),
        ("backtest", "--forecast best", "--forecast is 'best'; choose from ensemble, linear"),
        ("backtest", "--forecast merit-order", "needs --plants FILE and --fcr-demand MW"),
        ("backtest", "--fcr-demand 500", "count only with --forecast merit-order"),
    ],
)
def test_a_bad_choice_of_runs_or_forecasts_is_refused(samples, command, options, message):
    outcome = fleetbid(
        command, "--fleet", samples / "reference.csv", "--data", samples / "market.csv", *options.split()
    )
    assert (outcome.code, message in outcome.err) == (2, True)
