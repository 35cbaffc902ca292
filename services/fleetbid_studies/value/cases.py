"""Values one battery, or each case of a sweep."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from fleetbid.assets import Battery
from fleetbid.investment import Assumptions, Case, Revenues, Sweep, appraise
from fleetbid.investment.sweeps import Variant
from fleetbid_studies.results import Progress
from fleetbid_studies.runs import Map
from fleetbid_studies.value.trading import Operation, on_the_same_days

_NO_SWEEP = Sweep()


def value_revenues(
    batteries: Sequence[Battery], revenues: Revenues, assumptions: Assumptions, sweep: Sweep = _NO_SWEEP
) -> list[Case]:
    """From a run that is already made, or from given figures."""
    variants = sweep.variants(assumptions, traded=False)
    revenues = replace(revenues, warnings=(*revenues.warnings, *_other_losses(batteries, revenues, assumptions)))
    return [_case(variant, variant.built(batteries), revenues) for variant in variants]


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
                request=replace(request, batteries=variant.built(request.batteries)),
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
