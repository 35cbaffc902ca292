"""A mixed-integer linear program, written a block of variables or rows at a time and handed to OR-Tools whole."""

from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from ortools.linear_solver.python import model_builder_helper as ortools
from scipy.sparse import csr_matrix

from fleetbid.time import Floats

Variables = NDArray[np.intp]
Rows = NDArray[np.intp]

# Cuts and restarts help SCIP to prove the last fraction of a per cent. Where a gap is allowed, they double its time.
_WITHOUT_PROOF = {
    "presolving/maxrestarts": 0,
    "presolving/maxrounds": 1,
    "separating/maxroundsroot": 0,
    "separating/maxrounds": 0,
}


class SolverError(RuntimeError):
    """The solver found no plan."""


@dataclass(frozen=True, eq=False)
class Solution:
    values: Floats
    proven: bool


class Program:
    """Maximises. Arguments broadcast against each other, as in NumPy."""

    def __init__(self) -> None:
        self.lower, self.upper, self.gain = np.empty(0), np.empty(0), np.empty(0)
        self.whole = np.empty(0, np.bool_)
        self._row_lower, self._row_upper = np.empty(0), np.empty(0)
        self._entries: list[list[NDArray[np.generic]]] = []

    def variables(
        self, shape: tuple[int, ...], lower: ArrayLike, upper: ArrayLike, gain: ArrayLike = 0, whole: ArrayLike = False
    ) -> Variables:
        first = len(self.lower)
        self.lower, self.upper = _extend(self.lower, lower, shape), _extend(self.upper, upper, shape)
        self.gain = _extend(self.gain, gain, shape)
        self.whole = np.append(self.whole, np.broadcast_to(np.asarray(whole, np.bool_), shape))
        return np.arange(first, len(self.lower)).reshape(shape)

    def rows(self, shape: tuple[int, ...], lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> Rows:
        """Constraints `lower <= sum of terms <= upper`. `add` gives them their terms."""
        first = len(self._row_lower)
        self._row_lower = _extend(self._row_lower, lower, shape)
        self._row_upper = _extend(self._row_upper, upper, shape)
        return np.arange(first, len(self._row_lower)).reshape(shape)

    def add(self, rows: Rows, variables: Variables, factors: ArrayLike = 1.0) -> None:
        self._entries.append([array.ravel() for array in np.broadcast_arrays(rows, variables, np.asarray(factors))])

    def fix(self, variables: Variables, values: Floats | float) -> None:
        self.lower[variables] = self.upper[variables] = values

    def copy(self) -> "Program":
        twin = copy(self)
        vars(twin).update({name: value.copy() for name, value in vars(self).items()})
        return twin

    def solve(self, gap: float = 0, node_limit: int = 1) -> Solution:
        rows, variables, factors = (np.concatenate(column) for column in zip(*self._entries, strict=True))
        matrix = csr_matrix((factors.astype(float), (rows, variables)), shape=(len(self._row_lower), len(self.lower)))
        matrix.eliminate_zeros()
        model = ortools.ModelBuilderHelper()
        model.fill_model_from_sparse_data(self.lower, self.upper, self.gain, self._row_lower, self._row_upper, matrix)
        model.set_maximize(True)
        whole = np.flatnonzero(self.whole & (self.lower < self.upper))
        for index in whole:
            model.set_var_integrality(int(index), True)
        solver = _solver(bool(len(whole)), gap, node_limit)
        solver.solve(model)
        if solver.status() == ortools.SolveStatus.ABNORMAL and not len(whole):
            # GLOP gives up on the odd model whose penalties dwarf its prices. SCIP finds its optimum.
            (solver := _solver(True, 0, node_limit)).solve(model)
        if solver.status() not in (ortools.SolveStatus.OPTIMAL, ortools.SolveStatus.FEASIBLE):
            raise SolverError(f"the solver ended with {solver.status().name} {solver.status_string()}")
        values = np.clip(solver.variable_values(), self.lower, self.upper)
        values[whole] = np.round(values[whole])
        return Solution(values, solver.status() == ortools.SolveStatus.OPTIMAL)


def _extend(values: Floats, more: ArrayLike, shape: tuple[int, ...]) -> Floats:
    return np.append(values, np.broadcast_to(np.asarray(more, float), shape))


def _solver(has_integers: bool, gap: float, node_limit: int) -> ortools.ModelSolverHelper:
    if not has_integers:
        return ortools.ModelSolverHelper("glop")
    parameters = {"limits/gap": gap, "limits/totalnodes": node_limit} | (_WITHOUT_PROOF if gap else {})
    solver = ortools.ModelSolverHelper("scip")
    solver.set_solver_specific_parameters("\n".join(f"{name} = {value}" for name, value in parameters.items()))
    return solver
