"""A made-up fleet and a simulated market, for the demo and for tests. No figure here is real."""

from dataclasses import replace
from datetime import date
from decimal import Decimal

import numpy as np

from fleetbid.assets import Battery, ControlArea, Terms
from fleetbid.contracts import Contract, ContractKind
from fleetbid.markets.rules import RuleBook
from fleetbid.scenarios import shipped_scenario
from fleetbid.series.values import Series
from fleetbid_studies.simulation import simulate


def sample_fleet() -> tuple[Battery, ...]:
    """Homes, workshops and depots, none of which could bid for reserve alone."""
    kinds = (
        Battery("home", 0.01, 0.02, 0.95, 0.95, wear_eur_mwh=20, soc_min=0.1),
        Battery("workshop", 0.1, 0.15, 0.96, 0.96, wear_eur_mwh=12),
        Battery("depot", 0.25, 0.75, 0.94, 0.94, wear_eur_mwh=8),
    )
    return tuple(
        replace(kind, id=f"{kind.id}-{number + 1}")
        for kind, count in zip(kinds, (200, 30, 12), strict=True)
        for number in range(count)
    )


_MODELS = (
    (Battery("home", 0.005, 0.01, 0.95, 0.95, 20), 0.5),
    (Battery("house", 0.01, 0.0135, 0.94, 0.94, 18), 0.3),
    (Battery("shop", 0.03, 0.09, 0.93, 0.96, 15), 0.15),
    (Battery("workshop", 0.1, 0.15, 0.96, 0.96, 12), 0.04),
    (Battery("depot", 0.25, 1.0, 0.92, 0.92, 8), 0.01),
)
_CONTRACTS = (
    Contract(ContractKind.SHARE, owner_share=Decimal("0.8")),
    Contract(ContractKind.RENT, eur_kw_month=Decimal(4)),
    Contract(ContractKind.FLOOR, owner_share=Decimal("0.7"), eur_kw_month=Decimal(3)),
    Contract(ContractKind.SIZE_FEE, fee_small=Decimal("0.3"), fee_large=Decimal("0.1")),
)


def owned_fleet(count: int, *, all_differ: bool = False, seed: int = 0) -> tuple[Battery, ...]:
    """Five models at one charge, each battery with an owner of its own. Or no two alike in any respect."""
    random, batteries = np.random.default_rng(seed), []
    models = random.choice(len(_MODELS), count, p=[share for _, share in _MODELS]).tolist()
    drawn = random.uniform([0.7, 1, 0.9, 0.9, 5, 0.1], [1.3, 4, 0.98, 0.98, 30, 0.9], (count, 6)).round(4)
    for number, (index, own) in enumerate(zip(models, drawn, strict=True), 1):
        model, terms = _MODELS[index][0], Terms(f"owner-{number}", _CONTRACTS[(number - 1) % 4], ControlArea.TENNET)
        if all_differ:
            size, hours, *others = own.tolist()
            power_mw = round(model.power_mw * size, 6)
            batteries.append(
                Battery(f"{model.id}-{number}", power_mw, round(power_mw * hours, 6), *others, terms=terms)
            )
        else:
            batteries.append(replace(model, id=f"{model.id}-{number}", terms=terms))
    return tuple(batteries)


def simulated_market(first_day: date, last_day: date, rules: RuleBook, seed: int = 0) -> list[Series]:
    """The shipped scenario that resembles today's market, in seeded weather."""
    return list(simulate(shipped_scenario("2025"), first_day, last_day, seed=seed, rules=rules).series.values())
