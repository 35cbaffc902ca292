"""What a site's controller does in each quarter hour, compiled by Numba.

It answers the meter within seconds, so it knows the load of the quarter hour in hand, and nothing after it.
Numba's cache names the classes below, and fails to load once one is renamed. Rename this file with it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from fleetbid.jit import jit
from fleetbid.time import QUARTERS_A_DAY, Floats

STORED, MARKET_STORED, THRESHOLD, BASELINE_PEAK, DRAWN_TODAY = range(5)
"""The controller's *state*. The baseline peak is the billing period's so far, had there been no battery."""

HORIZON = 64
"""Quarter hours that a forecast looks ahead."""
FEWEST_ANALOGS = 3
_COVERED_SHARE = 0.75
"""The threshold must hold in this share of the scenarios."""
_LASTING_SHARE, _LASTING_FADE, _BRIEF_FADE, _COMPARED = 0.7, 0.97, 0.7, 8
"""Today's distance from an analog has a lasting part, out of its mean over two hours, and a brief rest."""
_BLIND_QUARTERS, _SURE_QUARTERS = 8, 2
"""The present load is taken to last this long while there are too few analogs, and at least this long always."""


class Cells(NamedTuple):
    """A battery over one quarter hour. Energies are MWh inside it."""

    floor_mwh: float
    ceiling_mwh: float
    kept: float
    in_per_mw: float
    out_per_mw: float
    daily_mwh: float
    market_floor_mwh: float = 0.0
    market_ceiling_mwh: float = 0.0
    """Of a market's side that has cells of its own. 0 if it shares these."""


class Limits(NamedTuple):
    """What the site's side has in each quarter hour."""

    power_mw: Floats
    room_mwh: Floats
    """The most that it should hold at the end, so as to have made room in time for the market's side."""
    new_day: NDArray[np.bool_]


class Trajectory(NamedTuple):
    """What the controller is asked to do in each quarter hour."""

    net_load_mw: Floats
    wanted_mw: Floats
    hold_mwh: Floats
    """What is wanted takes the charge no lower than this, and no higher than `stop_mwh`."""
    stop_mwh: Floats
    fill_mwh: Floats
    """It charges up to this, whatever is wanted."""
    least_mw: Floats
    most_mw: Floats
    """The output that the site's kind allows."""
    ceiling_mwh: Floats
    """Above this it is in the way of the market's side, and gives way even by feeding in."""
    export_limit_mw: Floats
    market_mw: Floats


class PeakGuard(NamedTuple):
    """What the threshold rests on. `history` is the load by the `places` of a `DayIndex`."""

    shaves: bool
    is_billed: bool
    import_limit_mw: float
    free_mw: float
    """Recharging may raise the peak to this, and else no higher than the baseline peak."""
    margin: float
    history: Floats
    places: NDArray[np.int64]
    analogs: NDArray[np.int64]


@jit
def left_mwh(
    load_mw: Floats, peak_mw: float, stored: float, drawn: float, cells: Cells, limits: Limits, at: int
) -> float:
    """The most that can be left after keeping the peak, or -1 if it cannot be kept. The load begins at `at`."""
    for step in range(len(load_mw)):
        now = min(at + step, len(limits.power_mw) - 1)
        over_mw, stored = load_mw[step] - peak_mw, stored * cells.kept
        if step and limits.new_day[now]:
            drawn = 0.0
        if over_mw > 0:
            stored, drawn = stored - over_mw * cells.out_per_mw, drawn + over_mw * cells.out_per_mw
            if over_mw > limits.power_mw[now] or stored < cells.floor_mwh or drawn > cells.daily_mwh:
                return -1.0
        else:
            stored = min(stored + min(-over_mw, limits.power_mw[now]) * cells.in_per_mw, limits.room_mwh[now])
    return max(stored, 0.0)


@jit
def least_peak_mw(
    load_mw: Floats, low_mw: float, stored: float, drawn: float, cells: Cells, limits: Limits, at: int, halvings: int
) -> float:
    """The lowest peak from `low_mw` up that the battery can keep: the model's optimum if only the peak costs money.

    Recharging at once and in full is best, so a bisection finds it.
    """
    if left_mwh(load_mw, low_mw, stored, drawn, cells, limits, at) >= 0:
        return low_mw
    high_mw = max(load_mw.max(), low_mw)
    for _ in range(halvings):
        middle_mw = (low_mw + high_mw) / 2
        if left_mwh(load_mw, middle_mw, stored, drawn, cells, limits, at) >= 0:
            high_mw = middle_mw
        else:
            low_mw = middle_mw
    return float(high_mw)


@jit
def needed_mwh(loads_mw: Floats, peak_mw: Floats, power_mw: float, cells: Cells) -> Floats:
    """The least energy above the floor, at each quarter hour's end, that keeps the later peaks of each row of loads."""
    most, usable = np.zeros(len(peak_mw)), cells.ceiling_mwh - cells.floor_mwh
    for load_mw in loads_mw:
        needed = 0.0
        for now in range(len(load_mw) - 1, 0, -1):
            mw = min(max(load_mw[now] - peak_mw[now], -power_mw), power_mw)
            before = needed + mw * (cells.out_per_mw if mw > 0 else cells.in_per_mw)
            needed = min((before + cells.floor_mwh) / cells.kept - cells.floor_mwh, usable) if before > 0 else 0.0
            most[now - 1] = max(most[now - 1], needed)
    return most


@jit
def _threshold_mw(now: int, load_mw: float, state: Floats, cells: Cells, limits: Limits, guard: PeakGuard) -> float:
    """Each analog day, moved to today's level and raised by the margin, is one scenario of the next hours."""
    place, history, stored, drawn = guard.places[now], guard.history, state[STORED], state[DRAWN_TODAY]
    day, clock = place // QUARTERS_A_DAY, place % QUARTERS_A_DAY
    # Below the week's mean load, a threshold would only drain the battery, however long it held.
    low_mw = max(state[THRESHOLD], history[max(place + 1 - 7 * QUARTERS_A_DAY, guard.places[0]) : place + 1].mean())
    scenario, peaks, count = np.empty(HORIZON), np.empty(guard.analogs.shape[1]), 0
    for analog in guard.analogs[day]:
        if analog < 0:
            break
        then, compared, lasting = analog * QUARTERS_A_DAY + clock, min(_COMPARED, clock + 1), 0.0
        for back in range(compared):
            lasting += _LASTING_SHARE * (history[place - back] - history[then - back]) / compared
        brief = load_mw - history[then] - lasting
        scenario[0] = load_mw
        for step in range(1, HORIZON):
            lasting, brief = lasting * _LASTING_FADE, brief * _BRIEF_FADE
            scenario[step] = (history[then + step] + lasting + brief) * (1 + guard.margin)
        peaks[count] = least_peak_mw(scenario, low_mw, stored, drawn, cells, limits, now, 14)
        count += 1
    threshold_mw, lasts = low_mw, _BLIND_QUARTERS
    if count >= FEWEST_ANALOGS:
        threshold_mw, lasts = _quantile(peaks, count, _COVERED_SHARE), _SURE_QUARTERS
    scenario[:lasts] = load_mw
    return least_peak_mw(scenario[:lasts], threshold_mw, stored, drawn, cells, limits, now, 30)


@jit
def _quantile(values: Floats, count: int, share: float) -> float:
    """Sorts the first `count` in place. NumPy's own takes seconds to compile."""
    for last in range(1, count):
        for index in range(last, 0, -1):
            if values[index] < values[index - 1]:
                values[index], values[index - 1] = values[index - 1], values[index]
    rank = share * (count - 1)
    below = int(rank)
    return float(values[below] + (rank - below) * (values[below + 1] - values[below]))


@jit
def _toward(stored: float, goal: float, cells: Cells) -> float:
    """The output that ends the quarter hour at the goal."""
    return (stored - goal) / (cells.out_per_mw if stored > goal else cells.in_per_mw)


@jit
def control(
    start: int,
    stop: int,
    state: Floats,
    cells: Cells,
    limits: Limits,
    trajectory: Trajectory,
    guard: PeakGuard,
    log: Floats,
) -> None:
    """Carries `state` on, and fills the rows of `log`: each side's output, each side's charge, and the threshold.

    The site's side comes first. The market's side does what was traded as far as the connection and the cells allow.
    """
    shared = cells.market_ceiling_mwh == 0
    for now in range(start, stop):
        load_mw, power_mw = trajectory.net_load_mw[now], limits.power_mw[now]
        if limits.new_day[now]:
            state[DRAWN_TODAY] = 0.0
        state[BASELINE_PEAK] = max(state[BASELINE_PEAK], load_mw)
        if guard.shaves and (load_mw > state[THRESHOLD] or state[STORED] < limits.room_mwh[now] - 1e-9):
            state[THRESHOLD] = _threshold_mw(now, load_mw, state, cells, limits, guard)
        stored, held = state[STORED] * cells.kept, state[MARKET_STORED] * cells.kept
        spare_mwh = max(cells.daily_mwh - state[DRAWN_TODAY], 0.0)

        sold_mwh = min(held - cells.market_floor_mwh, spare_mwh if shared else np.inf)
        sent_mw = max(min(trajectory.market_mw[now], trajectory.export_limit_mw[now], sold_mwh / cells.out_per_mw), 0.0)
        held -= sent_mw * cells.out_per_mw
        spare_mwh -= sent_mw * cells.out_per_mw * shared
        top_mwh = min(limits.room_mwh[now], cells.ceiling_mwh - held * shared)

        mw = min(trajectory.wanted_mw[now], max(_toward(stored, trajectory.hold_mwh[now], cells), 0.0))
        mw = max(mw, min(_toward(stored, trajectory.stop_mwh[now], cells), 0.0))
        if stored < trajectory.fill_mwh[now]:
            mw = min(mw, _toward(stored, trajectory.fill_mwh[now], cells))
        mw = min(max(mw, _toward(stored, top_mwh, cells), trajectory.least_mw[now]), trajectory.most_mw[now])
        if stored > trajectory.ceiling_mwh[now]:
            free_mw = max(trajectory.export_limit_mw[now] + load_mw - sent_mw, 0.0)
            mw = max(mw, min(_toward(stored, trajectory.ceiling_mwh[now], cells), free_mw))
        mw = max(mw, load_mw - min(state[THRESHOLD] if guard.shaves else np.inf, guard.import_limit_mw))
        if guard.is_billed:
            mw = max(mw, load_mw - max(state[BASELINE_PEAK], guard.free_mw))
        mw = max(min(mw, power_mw, max(min(stored - cells.floor_mwh, spare_mwh), 0.0) / cells.out_per_mw), -power_mw)
        stored -= mw * (cells.out_per_mw if mw > 0 else cells.in_per_mw)

        room_mwh = (cells.ceiling_mwh - stored if shared else cells.market_ceiling_mwh) - held
        free_mw = guard.import_limit_mw - (load_mw - mw)
        drawn_mw = max(min(-trajectory.market_mw[now], free_mw, room_mwh / cells.in_per_mw), 0.0)
        state[STORED], state[MARKET_STORED] = stored, held + drawn_mw * cells.in_per_mw
        state[DRAWN_TODAY] += (max(mw, 0.0) + sent_mw * shared) * cells.out_per_mw
        state[THRESHOLD] = max(state[THRESHOLD], load_mw - mw)
        log[0, now], log[1, now], log[2, now], log[3, now] = mw, sent_mw - drawn_mw, stored, state[MARKET_STORED]
        log[4, now] = state[THRESHOLD]
