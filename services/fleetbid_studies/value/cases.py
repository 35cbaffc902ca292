"""Values one battery, or each case of a sweep."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from fleetbid.assets import Battery
from fleetbid.investment.assumptions import Assumptions
from fleetbid.investment.results import Case
from fleetbid.investment.sweeps import Sweep, Variant
from fleetbid_studies.results import Progress
from fleetbid_studies.runs import Map
from fleetbid_studies.value.appraisal import appraise
from fleetbid_studies.value.revenues import Revenues
from fleetbid_studies.value.trading import Operation, on_the_same_days

_NO_SWEEP = Sweep()


def value_revenues(
    batteries: Sequence[Battery], revenues: Revenues, assumptions: Assumptions, sweep: Sweep = _NO_SWEEP
) -> list[Case]:
    """From a run that is already made, or from given figures."""
    variants = sweep.variants(assumptions, traded=False)
    revenues = replace(revenues, warnings=(*revenues.warnings, *_other_losses(batteries, revenues, assumptions)))
    return [_case(variant, batteries_of(variant, batteries), revenues) for variant in variants]


def value_trading(
    operation: Operation,
    assumptions: Assumptions,
    sweep: Sweep = _NO_SWEEP,
    map_over: Map | None = None,
    progress: Progress = lambda _: None,
) -> list[Case]:
    """Each different battery is traded once: through `map_over`, such as `on_all_cores`, or else one after another."""
    variants, request = sweep.variants(assumptions, traded=True), operation.request
    different = {variant.run: variant for variant in variants}
    operations = on_the_same_days(
        [
            replace(
                operation,
                request=replace(request, batteries=batteries_of(variant, request.batteries)),
                trading=variant.choices.get("trading", operation.trading),
            )
            for variant in different.values()
        ]
    )
    if map_over and len(operations) > 1:
        found = map_over(Operation.revenues, operations)
    else:
        found = [one.revenues(_part(progress, done, len(operations))) for done, one in enumerate(operations)]
    runs = {run: (one.request.batteries, own) for run, one, own in zip(different, operations, found, strict=True)}
    return [_case(variant, *runs[variant.run]) for variant in variants]


def batteries_of(variant: Variant, batteries: Sequence[Battery]) -> tuple[Battery, ...]:
    """The batteries in the variant's size and with its losses. They keep their proportions to each other."""
    choices, preset = variant.choices, variant.assumptions.preset
    power_mw, energy_mwh = sum(one.power_mw for one in batteries), sum(one.energy_mwh / one.health for one in batteries)
    new_mw = choices.get("power", power_mw)
    new_mwh = choices["duration"] * new_mw if "duration" in choices else energy_mwh
    losses: dict[str, Any] = {}
    if preset:
        losses = {"self_discharge_per_day": preset.self_discharge_per_day, "chemistry": None}
    if round_trip := choices.get("efficiency", preset and preset.round_trip):
        losses["charge_efficiency"] = losses["discharge_efficiency"] = round_trip**0.5
    power_factor, energy_factor = new_mw / power_mw, new_mwh / energy_mwh
    return tuple(
        replace(one, power_mw=one.power_mw * power_factor, energy_mwh=one.energy_mwh * energy_factor, **losses)
        for one in batteries
    )


def _part(progress: Progress, done: int, count: int) -> Progress:
    return lambda share: progress((done + share) / count)


def _case(variant: Variant, batteries: Sequence[Battery], revenues: Revenues) -> Case:
    """The cases of a sweep leave out their years."""
    case = Case(**dict(appraise(batteries, revenues, variant.assumptions)), choices=variant.choices)
    return case.model_copy(update={"years": ()}) if variant.choices else case


def _other_losses(batteries: Sequence[Battery], revenues: Revenues, assumptions: Assumptions) -> Iterator[str]:
    if (preset := assumptions.preset) and revenues.foresight is not None:
        round_trips = (one.charge_efficiency * one.discharge_efficiency for one in batteries)
        if not all(math.isclose(one, preset.round_trip, abs_tol=0.005) for one in round_trips):
            yield (
                f"The technology keeps {preset.round_trip:.0%} on a round trip, but the run's revenue was earned "
                "with the fleet's own losses."
            )
