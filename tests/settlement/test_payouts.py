from dataclasses import replace
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from fleetbid.assets import Terms
from fleetbid.contracts import Contract, ContractKind, Contribution
from fleetbid.time import days_between
from fleetbid_platform.replay import prepare_replay, replay
from fleetbid_settlement.actions.settling import correct_meter_values
from fleetbid_settlement.core.payouts import Parts, Share, payouts, share_out
from fleetbid_settlement.store.ledger import statement_of
from fleetbid_settlement.store.payouts import payouts_of
from fleetbid_studies.backtest import backtest
from fleetbid_studies.samples import owned_fleet
from tests.api_client import client_of
from tests.commands.test_rolling_dispatch import ALL, DAY, config_on, market

SHARE = Contract(ContractKind.SHARE, Decimal("0.8"))
RENT = Contract(ContractKind.RENT, eur_kw_month=Decimal(3))
FLOOR = Contract(ContractKind.FLOOR, Decimal("0.8"), Decimal(3))
SIZE_FEE = Contract(ContractKind.SIZE_FEE, fee_small=Decimal("0.3"), fee_large=Decimal("0.1"))
TOLLING = Contract(ContractKind.TOLLING, eur_kw_month=Decimal(3), guaranteed_availability=Decimal("0.96"))
FLOOR_SHARE = replace(TOLLING, kind=ContractKind.FLOOR_SHARE, owner_share=Decimal("0.8"))
CONTRACTS = SHARE, RENT, FLOOR, SIZE_FEE, TOLLING, FLOOR_SHARE
JUNE = days_between(date(2026, 6, 1), date(2026, 6, 30))


@pytest.mark.parametrize(
    ("contract", "kw", "days", "eur_a_day", "payout_eur"),
    [
        (SHARE, 10, 30, 2, 48),
        (SHARE, 10, 30, -2, -48),
        (RENT, 10, 30, 2, 30),
        (RENT, 10, 10, -2, 10),
        (FLOOR, 10, 30, 2, 48),
        (FLOOR, 10, 30, 1, 30),
        (TOLLING, 10, 30, 2, 30),
        (TOLLING, 10, 10, -2, 10),
        (FLOOR_SHARE, 10, 30, 2, 54),  # 30, and 80 % of the other 30
        (FLOOR_SHARE, 10, 30, -1, 30),
        (SIZE_FEE, 10, 10, 10, 70),
        (SIZE_FEE, 550, 10, 55, 485),  # Halfway between the 70 kW paid for at 100 and the 900 at 1,000
        (SIZE_FEE, 5000, 10, 10, 90),
    ],
)
def test_each_contract_pays_what_it_says(contract, kw, days, eur_a_day, payout_eur):
    given = Contribution("ann", contract, kw / 1000, 1, 0, 0)
    (line,) = payouts("pool", [Share(day, given, Parts(100 * eur_a_day, 0, 0)) for day in JUNE[:days]])
    assert (line.payout_eur, line.fee_eur) == (payout_eur, days * eur_a_day - payout_eur)


@pytest.mark.parametrize(
    ("contract", "available", "eur_a_day", "payout_eur", "cut_eur"),
    [
        (TOLLING, 0.96, 2, 30, 0),
        (TOLLING, 0.8, 2, 25, 5),  # 30 times 80 / 96
        (TOLLING, 0, 0, 0, 30),
        (FLOOR_SHARE, 0.8, 0, 25, 5),
        (FLOOR_SHARE, 0.8, 2, 53, 1),  # 25, and 80 % of the other 35
        (RENT, 0.8, 2, 30, 0),
    ],
)
def test_a_toll_or_a_floor_falls_with_the_availability_below_the_guarantee(
    contract, available, eur_a_day, payout_eur, cut_eur
):
    given, parts = Contribution("ann", contract, 0.01, 1, 0, 0), Parts(100 * eur_a_day, 0, 0)
    (line,) = payouts("pool", [Share(day, given, parts, 0, 0.01 * (1 - available)) for day in JUNE])
    assert (line.availability, line.payout_eur, line.availability_cut_eur) == (available, payout_eur, cut_eur)


@pytest.mark.parametrize(("rate", "vat_eur"), [(None, "0.29"), (Decimal("0.07"), "0.11"), (Decimal(0), "0.00")])
def test_the_amount_due_is_the_payout_the_wear_and_vat_whose_half_cent_goes_up(rate, vat_eur):
    """80 % of 1.75 less 0.50 of wear is 1.00. With the wear that is 1.50, and 19 % of it is 0.285."""
    given = Contribution("ann", replace(SHARE, vat_rate=rate), 0.01, 1, 0, 0.5)
    (line,) = payouts("pool", [Share(JUNE[0], given, Parts(175, 0, -50))])
    assert (line.net_eur, str(line.vat_eur), line.amount_due_eur) == (1.5, vat_eur, Decimal("1.5") + Decimal(vat_eur))


@pytest.mark.parametrize(
    ("days", "simulated"), [([False, None], False), ([False, True], True), ([None, None], True), ([False], False)]
)
def test_a_month_is_paper_money_if_any_fill_was_on_paper_or_none_was_real(days, simulated):
    given = Contribution("ann", SHARE, 0.01, 1, 0, 0)
    (line,) = payouts("pool", [Share(JUNE[n], given, Parts(0, 0, 0), simulated=one) for n, one in enumerate(days)])
    assert line.simulated is simulated


def test_energy_and_reserve_are_each_paid_to_those_who_gave_them():
    given = [
        Contribution("ann", SHARE, 1, 3, 0, 1),
        Contribution("bob", SHARE, 1, 1, 5, 0),
        Contribution("cy", SHARE, 2, 0, 0, 0),
    ]
    assert share_out(Parts(1001, 700, -50), given) == [Parts(751, 0, -50), Parts(250, 700, 0), Parts(0, 0, 0)]
    assert share_out(Parts(-100, 0, 0), [one._replace(energy_mwh=0) for one in given])[2] == Parts(-50, 0, 0)


amounts = st.floats(0, 1e4) | st.just(0.0)
owners = st.tuples(st.sampled_from(CONTRACTS), st.floats(1e-3, 100), *[amounts.map(lambda x: round(x, 9))] * 3)


@given(
    st.lists(
        st.tuples(st.tuples(*[st.integers(-(10**10), 10**10)] * 3), st.lists(owners, min_size=1, max_size=9)),
        max_size=5,
    )
)
def test_payouts_and_the_fee_add_up_to_the_result_whatever_the_owners_and_their_contracts(days):
    shares = []
    for day, (result, rows) in zip(JUNE, days, strict=False):
        given = [Contribution("x" * number, *row) for number, row in enumerate(rows)]
        shares += [Share(day, *pair) for pair in zip(given, share_out(Parts(*result), given), strict=True)]
    lines = payouts("pool", shares)
    assert 100 * sum(line.payout_eur + line.fee_eur for line in lines) == sum(sum(result) for result, _ in days)
    assert all(line.payout_eur % Decimal("0.01") == 0 and (line.owner or not line.payout_eur) for line in lines)


@pytest.mark.parametrize("capacity_only", [False, True], ids=["activated", "standing by"])
def test_with_silent_batteries_a_replay_pays_as_a_backtest_does_and_adds_up_after_a_correction(platform, capacity_only):
    batteries = [replace(one, power_mw=0.2 + n / 500, energy_mwh=0.8) for n, one in enumerate(owned_fleet(30))]
    batteries[0] = replace(batteries[0], terms=Terms(control_area="tennet"))
    choices = {"margin": 0.1, "silent_share": 0.1, "capacity_only": capacity_only}
    config = config_on(market(), tuple(batteries), ALL[:3], **choices)
    pool = config.pool("pool")
    prepare_replay(platform, config, pool)
    replayed, tested = replay(platform, config, pool), backtest(config, pool)
    assert replayed == tested
    assert (tested.undelivered_mwh, len(tested.payouts), tested.payouts[0].owner) == (0, 30, None)
    assert all(line.reserve_eur > 0 for line in tested.payouts)
    # Three of the thirty are silent for 4 of the day's 25 hours.
    assert sorted(line.availability for line in tested.payouts) == [0.84] * 3 + [1] * 27
    metered_mwh = sum(abs(value.net_mwh) for value in tested.meter_values)
    assert sum(line.energy_mwh for line in tested.payouts) >= 0.999 * metered_mwh > 1
    assert sum(line.payout_eur + line.fee_eur for line in tested.payouts) == tested.statements[0].profit_eur

    value = tested.meter_values[40]
    with platform.database.transaction() as session:
        correct_meter_values(session, "pool", {value.period.start: value.net_mwh + 1}, platform.clock())
        lines, profit_eur = payouts_of(session, "pool", "2025-10"), statement_of(session, "pool", DAY).profit_eur
    assert sum(line.payout_eur + line.fee_eur for line in lines) == profit_eur
    assert sum(line.corrections_eur for line in lines) == profit_eur - tested.statements[0].profit_eur != 0
    if capacity_only:
        owner, path = client_of(platform, "owner", owner_id="owner-5"), "/v1/owners/{}/statements/2025-10"
        own = owner.get(path.format("owner-5"), params={"replays": True}).json()
        assert [Decimal(own["payout_eur"])] == [line.payout_eur for line in lines if line.owner == "owner-5"]
        assert (owner.get(path.format("owner-5")).json()["lines"], owner.get(path.format("owner-6")).status_code) == (
            [],
            404,
        )
        totals = client_of(platform, "viewer", app=owner.app).get("/v1/pools/pool/payouts/2025-10").json()
        assert Decimal(totals["payouts_eur"]) + Decimal(totals["fee_eur"]) == profit_eur
