"""Dynamic programming on one battery's stored energy, compiled by Numba.

The value function is concave and piecewise linear in the stored energy. A *curve* holds one in an array: the number of
its pieces, its lowest stored energy, its value there, and then each piece's length and slope, the steepest first.
Going back one period adds two pieces, one for charging and one for discharging, and cuts the ends to the limits.

A table of *stages* has a row for each period, with the columns named below. Amounts are MWh inside the battery, and
prices are for each such MWh.
"""

import numpy as np
from numpy.typing import NDArray

from fleetbid.jit import jit
from fleetbid.time import Floats

KEPT, MOST_IN, MOST_OUT, COST_IN, PAY_OUT, LOW, HIGH, IN_PER_MW, OUT_PER_MW, LOT_MW = range(10)
"""What self-discharge leaves; the most that can be added and drawn; their prices; the limits on the charge at both
ends of the period; what one MW at the grid adds and draws; and the size of a trade, or 0 for any."""
STAGE_COLUMNS = 10

FREE_OUT, FREE_IN, FREE_BOTH, FREE_LOW, FREE_HIGH = range(5)
"""The columns of the *room* beside reserves: the MW left to sell, to buy and for more reserve; the charge's limits."""

ROOM_COLUMNS = 5

_PIECES, _LOWEST, _VALUE, _HEAD = range(4)
"""The places in a curve. Its pieces begin at `_HEAD`."""
_NEXT, _MAY_ADD, _MAY_DRAW, _ADDS_LESS_FROM, _DRAWS_FROM, _NODE_COLUMNS = range(6)
"""A node of `best_path`, which stands for one curve of one period. The last two are charges."""
_RANK, _STORED, _EARNED, _DRAWN, _OUTPUT, _PARENT, _PLAN_COLUMNS = range(7)
"""A plan of `path_in_lots` after one period. Its earnings and the MWh drawn are sums so far."""
_SLACK_MWH = 1e-9
_MOST_CURVES = 128
_MOST_PIECES = 2048


def curve_at(stored_mwh: float) -> Floats:
    """The curve that allows only this charge."""
    return np.array([0, stored_mwh, 0], float)


def curve_through(stored_mwh: Floats, values_eur: Floats) -> Floats:
    """The curve through points that rise in stored energy and are concave in value."""
    lengths = np.diff(stored_mwh)
    pieces = np.column_stack([lengths, np.diff(values_eur) / lengths])
    return np.concatenate([[len(lengths), stored_mwh[0], values_eur[0]], pieces.ravel()])


def breakpoints(curve: Floats) -> tuple[Floats, Floats]:
    """The stored energies at which the curve's pieces meet, and the value at each."""
    lengths, slopes = curve[_HEAD : _HEAD + 2 * int(curve[_PIECES])].reshape(-1, 2).T
    return np.append(curve[_LOWEST], lengths).cumsum(), np.append(curve[_VALUE], lengths * slopes).cumsum()


def domain(curve: Floats) -> tuple[float, float]:
    """The lowest and the highest stored energy that it covers."""
    return float(curve[_LOWEST]), float(curve[_LOWEST] + curve[_HEAD : _HEAD + 2 * int(curve[_PIECES]) : 2].sum())


@jit
def _copy(source: Floats, target: Floats) -> None:
    for index in range(_HEAD + 2 * int(source[_PIECES])):
        target[index] = source[index]


@jit
def _insert(curve: Floats, length: float, slope: float, before_equals: bool) -> float:
    """Returns the stored energy at which the new piece begins."""
    end, index, start = _HEAD + 2 * int(curve[_PIECES]), _HEAD, curve[_LOWEST]
    while index < end and (curve[index + 1] > slope or (curve[index + 1] == slope and not before_equals)):
        start += curve[index]
        index += 2
    if length > 0:
        for moved in range(end - 1, index - 1, -1):
            curve[moved + 2] = curve[moved]
        curve[index], curve[index + 1] = length, slope
        curve[_PIECES] += 1
    return float(start)


@jit
def cut(curve: Floats, low: float, high: float) -> bool:
    """Keeps the part between `low` and `high`. False if there is none."""
    kept, at = _HEAD, curve[_LOWEST]
    for index in range(_HEAD, _HEAD + 2 * int(curve[_PIECES]), 2):
        length, slope = curve[index], curve[index + 1]
        below = min(low - at, length)
        if below > 0:
            curve[_LOWEST] += below
            curve[_VALUE] += below * slope
        inside = min(at + length, high) - max(at, low)
        if inside > 0:
            curve[kept], curve[kept + 1] = inside, slope
            kept += 2
        at += length
    curve[_PIECES] = (kept - _HEAD) // 2
    return bool(low - _SLACK_MWH <= curve[_LOWEST] <= high + _SLACK_MWH)


@jit
def _widen(curve: Floats, left: float, left_slope: float, right: float, right_slope: float) -> tuple[float, float]:
    """Adds a piece that reaches further left and one that reaches further right. Returns where each begins."""
    curve[_LOWEST] -= left
    curve[_VALUE] -= left * left_slope
    left_start = _insert(curve, left, left_slope, True)
    right_start = _insert(curve, right, right_slope, False)
    return (left_start + right if right_slope > left_slope else left_start), right_start


@jit
def _stretch(curve: Floats, factor: float) -> None:
    if factor != 1:
        curve[_LOWEST] *= factor
        for index in range(_HEAD, _HEAD + 2 * int(curve[_PIECES]), 2):
            curve[index] *= factor
            curve[index + 1] /= factor


@jit
def value_at(curve: Floats, stored_mwh: float) -> float:
    """Minus infinity outside the curve."""
    rest, value = stored_mwh - curve[_LOWEST], curve[_VALUE]
    if rest < -_SLACK_MWH:
        return -np.inf
    for index in range(_HEAD, _HEAD + 2 * int(curve[_PIECES]), 2):
        if rest <= curve[index]:
            return float(value + rest * curve[index + 1])
        value += curve[index] * curve[index + 1]
        rest -= curve[index]
    return float(value) if rest <= _SLACK_MWH else -np.inf


@jit
def _drop_dominated(curves: Floats, nodes: NDArray[np.int64], count: int) -> int:
    """Drops each curve that some other one matches between any two neighbouring breakpoints. Counts those left."""
    places, total = np.empty(count * curves.shape[1]), 0
    for one in range(count):
        at = curves[one, _LOWEST]
        for piece in range(int(curves[one, _PIECES]) + 1):
            place = total
            while place and places[place - 1] > at:
                places[place] = places[place - 1]
                place -= 1
            places[place] = at
            total += 1
            at += curves[one, _HEAD + 2 * piece]
    value = np.empty((count, total))
    for one in range(count):
        for corner in range(total):
            value[one, corner] = value_at(curves[one], places[corner])
    for one in range(count - 1, -1, -1):
        needed = False
        for corner in range(total):
            here, there = value[one, corner] - 1e-8, value[one, min(corner + 1, total - 1)] - 1e-8
            needed = here > -np.inf
            for other in range(count):
                if other != one and value[other, corner] >= here and value[other, min(corner + 1, total - 1)] >= there:
                    needed = False
                    break
            if needed:
                break
        if not needed:
            count -= 1
            _copy(curves[count], curves[one])
            nodes[one] = nodes[count]
            for corner in range(total):
                value[one, corner] = value[count, corner]
    return count


@jit
def best_path(stages: Floats, start_mwh: float, end: Floats, simultaneous: bool, path: Floats) -> bool:
    """Fills `path` with what the best plan adds and draws in each period, and the charge after it.

    Where drawing pays more than adding costs, a battery that runs in one direction has a value function that is not
    concave. It is then the upper envelope of one curve for each choice of directions that is best at some charge.
    False if there is no plan, or if the curves outgrow their tables.
    """
    size = len(end) + 2 * min(2 * len(stages), _MOST_PIECES) + 2
    curves, nodes, count = np.empty((2 * _MOST_CURVES, size)), np.full(2 * _MOST_CURVES, -1), 1
    log, logged = np.empty((2 * len(stages) + 2 * _MOST_CURVES, _NODE_COLUMNS)), 0
    _copy(end, curves[0])
    for period in range(len(stages) - 1, -1, -1):
        stage = stages[period]
        if logged + 2 * count > len(log):
            full, log = log, np.empty((2 * len(log), _NODE_COLUMNS))
            for node in range(logged):
                for column in range(_NODE_COLUMNS):
                    log[node, column] = full[node, column]
        forks = not simultaneous and stage[PAY_OUT] > stage[COST_IN] and stage[MOST_IN] * stage[MOST_OUT] > 0
        if forks:
            for one in range(count):
                _copy(curves[one], curves[count + one])
                nodes[count + one] = nodes[one]
        alive = 0
        for one in range(2 * count if forks else count):
            curve = curves[one]
            most_in = 0.0 if forks and one >= count else stage[MOST_IN]
            most_out = 0.0 if forks and one < count else stage[MOST_OUT]
            if _HEAD + 2 * curve[_PIECES] + 4 >= size:
                return False
            log[logged, _NEXT], log[logged, _MAY_ADD], log[logged, _MAY_DRAW] = nodes[one], most_in, most_out
            turns = _widen(curve, most_in, stage[COST_IN], most_out, stage[PAY_OUT])
            log[logged, _ADDS_LESS_FROM], log[logged, _DRAWS_FROM] = turns
            _stretch(curve, 1 / stage[KEPT])
            if cut(curve, stage[LOW], stage[HIGH]):
                if alive < one:
                    _copy(curve, curves[alive])
                nodes[alive] = logged
                alive += 1
                logged += 1
        count = _drop_dominated(curves, nodes, alive) if alive > 1 else alive
        if count == 0 or count > _MOST_CURVES:
            return False

    node, best, stored = -1, -np.inf, start_mwh
    for one in range(count):
        if value_at(curves[one], start_mwh) > best:
            node, best = nodes[one], value_at(curves[one], start_mwh)
    if node < 0:
        return False
    for period in range(len(stages)):
        stored *= stages[period, KEPT]
        added = log[node, _MAY_ADD] - min(max(stored - log[node, _ADDS_LESS_FROM], 0.0), log[node, _MAY_ADD])
        drawn = min(max(stored - log[node, _DRAWS_FROM], 0.0), log[node, _MAY_DRAW])
        stored += added - drawn
        path[period, 0], path[period, 1], path[period, 2] = added, drawn, stored
        node = int(log[node, _NEXT])
    return True


@jit
def value_functions(stages: Floats, end: Floats) -> tuple[bool, Floats, Floats]:
    """Whether there is a plan, the curve at each edge, and the charges from which each period adds less and draws more.

    Where burning energy would pay, drawing is counted at the price of adding, which keeps the value concave.
    """
    curves, turns = np.empty((len(stages) + 1, len(end) + 4 * len(stages))), np.empty((len(stages), 2))
    _copy(end, curves[len(stages)])
    for period in range(len(stages) - 1, -1, -1):
        stage, curve = stages[period], curves[period]
        if not cut(curves[period + 1], stage[LOW], stage[HIGH]):
            return False, curves, turns
        _copy(curves[period + 1], curve)
        pay = min(stage[PAY_OUT], stage[COST_IN])
        turns[period, 0], turns[period, 1] = _widen(curve, stage[MOST_IN], stage[COST_IN], stage[MOST_OUT], pay)
        _stretch(curve, 1 / stage[KEPT])
        if not cut(curve, stage[LOW], stage[HIGH]):
            return False, curves, turns
    return True, curves, turns


@jit
def path_in_lots(
    stages: Floats, start_mwh: float, end: Floats, beside_mw: Floats, most_drawn_mwh: float, width: int, path: Floats
) -> bool:
    """Fills `path` with each period's net output and the charge after it. With `beside_mw`, the output is whole lots.

    A beam search: it keeps the `width` plans whose earnings so far, with the value of their charge, are greatest.
    """
    periods = len(stages)
    possible, curves, turns = value_functions(stages, end)
    if not possible or value_at(curves[0], start_mwh) == -np.inf:
        return False
    plans, count = np.zeros((periods + 1, width + 1, _PLAN_COLUMNS)), 1
    beyond = width // 16  # A wide search also tries this many lots past the nearest two.
    plans[0, 0, _STORED] = start_mwh
    for period in range(periods):
        stage, before, after, found = stages[period], plans[period], plans[period + 1], 0
        lot_mw = stage[LOT_MW]
        for parent in range(count):
            idle = before[parent, _STORED] * stage[KEPT]
            best = min(max(idle - turns[period, 0], 0.0), stage[MOST_IN]) - stage[MOST_IN]
            best += min(max(idle - turns[period, 1], 0.0), stage[MOST_OUT])
            best = min(best, most_drawn_mwh - before[parent, _DRAWN])
            best_mw = best / (stage[OUT_PER_MW] if best > 0 else stage[IN_PER_MW])
            lots = (best_mw + beside_mw[period]) / lot_mw if lot_mw else 0.0
            first, last = int(np.floor(lots + 1e-7)) - beyond, int(np.ceil(lots - 1e-7)) + beyond
            for whole in range(first, last + 1 if lot_mw else first + 1):
                mw = whole * lot_mw - beside_mw[period] if lot_mw else best_mw
                drawn, added = max(mw, 0.0) * stage[OUT_PER_MW], max(-mw, 0.0) * stage[IN_PER_MW]
                stored = idle + added - drawn
                earned = before[parent, _EARNED] + drawn * stage[PAY_OUT] - added * stage[COST_IN]
                rank = earned + value_at(curves[period + 1], stored)
                most_out = min(stage[MOST_OUT], most_drawn_mwh - before[parent, _DRAWN])
                if rank == -np.inf or drawn > most_out + _SLACK_MWH or added > stage[MOST_IN] + _SLACK_MWH:
                    continue
                # The place that it frees is that of a plan with the same charge, or else the last.
                place = found
                for other in range(found):
                    if abs(after[other, _STORED] - stored) < _SLACK_MWH:
                        place = other
                if place < found and after[place, _RANK] >= rank - 1e-9:
                    continue
                found = min(found + (place == found), width)
                while place and after[place - 1, _RANK] < rank - 1e-9:
                    for column in range(_PLAN_COLUMNS):
                        after[place, column] = after[place - 1, column]
                    place -= 1
                after[place, _RANK], after[place, _STORED], after[place, _EARNED] = rank, stored, earned
                after[place, _DRAWN] = before[parent, _DRAWN] + drawn
                after[place, _OUTPUT], after[place, _PARENT] = mw, parent
        count = found
        if not count:
            return False
    place = 0
    for period in range(periods, 0, -1):
        path[period - 1, 0], path[period - 1, 1] = plans[period, place, _OUTPUT], plans[period, place, _STORED]
        place = int(plans[period, place, _PARENT])
    return True


@jit
def _pass(curve: Floats, stage: Floats, room: Floats, taken: Floats, forward: bool) -> bool:
    """Takes a curve through one period in the room that is left. Forward, it holds the earnings up to that charge."""
    out_mw, in_mw = room[FREE_OUT] - taken[FREE_OUT], room[FREE_IN] - taken[FREE_IN]
    low, high = room[FREE_LOW] - taken[FREE_LOW], room[FREE_HIGH] - taken[FREE_HIGH]
    if room[FREE_BOTH] - taken[FREE_BOTH] < -1e-9 or not cut(curve, low, high):
        return False
    lot_mw, most_in, most_out = stage[LOT_MW], 0.0, 0.0
    if lot_mw:
        most_in = np.floor(in_mw / lot_mw + 1e-7) * lot_mw * stage[IN_PER_MW]
        most_out = np.floor(out_mw / lot_mw + 1e-7) * lot_mw * stage[OUT_PER_MW]
    pay = min(stage[PAY_OUT], stage[COST_IN])
    if forward:
        _stretch(curve, stage[KEPT])
        _widen(curve, most_out, -pay, most_in, -stage[COST_IN])
    else:
        _widen(curve, most_in, stage[COST_IN], most_out, pay)
        _stretch(curve, 1 / stage[KEPT])
    return cut(curve, low, high)


@jit
def _best_sum(one: Floats, other: Floats) -> float:
    """The greatest sum of two curves at one charge."""
    at, i, j = max(one[_LOWEST], other[_LOWEST]), _HEAD, _HEAD
    i_end, j_end = _HEAD + 2 * int(one[_PIECES]), _HEAD + 2 * int(other[_PIECES])
    i_at, j_at = one[_LOWEST], other[_LOWEST]
    while i < i_end and j < j_end:
        if i_at + one[i] <= at:
            i_at += one[i]
            i += 2
        elif j_at + other[j] <= at:
            j_at += other[j]
            j += 2
        elif one[i + 1] + other[j + 1] > 0:
            at = min(i_at + one[i], j_at + other[j])
        else:
            break
    return value_at(one, at) + value_at(other, at)


@jit
def value_beside_reserves(
    stages: Floats, rooms: Floats, starts: Floats, end: Floats, inside: NDArray[np.intp], options: Floats
) -> Floats:
    """What trading earns in each room, from each start, beside each option; minus infinity where it cannot be held.

    An option is the room that it takes in the periods `inside`. A start is a curve.
    """
    size = len(end) + starts.shape[1] + 4 * len(stages)
    before, after, curve = np.empty((len(starts), size)), np.empty(size), np.empty(size)
    nothing, taking = np.zeros(ROOM_COLUMNS), np.zeros(len(stages), np.bool_)
    for period in inside:
        taking[period] = True
    value = np.full((len(rooms), len(starts), len(options)), -np.inf)
    for scenario in range(len(rooms)):
        room, possible = rooms[scenario], True
        _copy(end, after)
        for period in range(len(stages) - 1, inside[-1], -1):
            possible = possible and _pass(after, stages[period], room[period], nothing, False)
        for start in range(len(starts)):
            _copy(starts[start], before[start])
            for period in range(inside[0]):
                possible = possible and _pass(before[start], stages[period], room[period], nothing, True)
        for option in range(len(options) if possible else 0):
            _copy(after, curve)
            holds = True
            for period in range(inside[-1], inside[0] - 1, -1):
                taken = options[option] if taking[period] else nothing
                holds = holds and _pass(curve, stages[period], room[period], taken, False)
            for start in range(len(starts) if holds else 0):
                value[scenario, start, option] = _best_sum(before[start], curve)
    return value
