"""Finds a site's plan in whole inverters with a few linear programs, where SCIP can take seconds over a day."""

from contextlib import suppress

import numpy as np

from fleetbid.optimize.model import Model
from fleetbid.optimize.problem import Problem
from fleetbid.optimize.program import Program, Solution, SolverError
from fleetbid.time import Floats

_ROUNDS = 3
_WHOLE = 1e-6
_BOTH_MW = 1e-7


def round_inverters(model: Model, problem: Problem) -> Solution:
    """Inverters are first shared in any size. Giving the site each one that it then uses in part keeps its job.

    If that costs more than the gap, the site gets those that it uses most, the rest is planned again, and so on.
    """
    program, own = model.program.copy(), model.site_inverters
    program.whole[own] = False
    values = program.solve().values
    bound, found = float(values @ program.gain), []
    for attempt in range(_ROUNDS + 1):
        least, most = np.floor(values[own] + _WHOLE), np.ceil(values[own] - _WHOLE)
        if (least == most).all():
            found.append((values, least))
            break
        for counts in [most] if attempt == 0 else [most, least] if attempt == _ROUNDS else []:
            (whole := program.copy()).fix(own, counts)
            with suppress(SolverError):
                found.append((whole.solve().values, counts))
        if attempt == _ROUNDS or (found and found[0][0] @ program.gain >= bound - problem.gap * abs(bound)):
            break
        parts = (values[own] - least) * (most > least)
        raised = parts >= min(0.5, np.quantile(parts[most > least], 0.7))
        program.lower[own[raised]] = most[raised]
        try:
            values = program.solve().values
        except SolverError:
            break
    if not found:
        raise SolverError("no rounding of the inverters has a plan")
    values, counts = max(found, key=lambda one: float(one[0] @ program.gain))
    program.fix(own, counts)
    return Solution(_in_one_direction(model, program, values), proven=False)


def _in_one_direction(model: Model, program: Program, values: Floats) -> Floats:
    """Where a side charges and discharges at once, only the greater of the two stays open."""
    charge, discharge = model.storage.charge, model.storage.discharge
    while (both := np.minimum(values[charge], values[discharge]) > _BOTH_MW).any():
        program.fix(np.where(values[charge] < values[discharge], charge, discharge)[both], 0)
        values = program.solve().values
    return values
