from dataclasses import replace
from decimal import Decimal

import pytest

from fleetbid_cli.arguments import load_request
from fleetbid_studies import limit
from fleetbid_studies.config import configure_foresight
from fleetbid_studies.samples import owned_fleet


@pytest.mark.parametrize("all_differ", [False, True])
def test_a_fleets_limit_is_the_sum_of_its_batteries_own_and_in_groups_never_more(samples, monkeypatch, all_differ):
    request = load_request(
        samples / "fleet.csv", [samples / "market.csv"], "2025-10-20", "2025-10-22", "day-ahead", "0"
    )

    def earned(batteries):
        return limit.most_earnings(configure_foresight(replace(request, batteries=tuple(batteries))))

    batteries = owned_fleet(40, all_differ=all_differ)
    apart_eur = sum(sum(earned([battery]).daily_profit_eur.values()) for battery in batteries)
    assert float(earned(batteries).profit_eur) == pytest.approx(apart_eur, abs=0.011)
    monkeypatch.setattr(limit, "_MOST_WORK", 0)
    grouped = earned(batteries)
    assert Decimal(apart_eur / 2) < grouped.profit_eur < Decimal(apart_eur)
    assert "planned in 4 groups" in grouped.warnings[0]
