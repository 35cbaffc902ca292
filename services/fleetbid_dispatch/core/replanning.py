"""The model for the quarter hours ahead, with the reserves fixed, compiled so that it can be solved every quarter hour.

Going backward, it finds the value function's slope at each charge: a falling staircase, kept as *pieces* of a length
and a slope. The reserves' limits on the charge are steep penalties, not hard limits, because an activation may have
pushed the charge beyond them. Going forward, it shares the positions among the batteries and prices their next trade.
"""

import numpy as np

from fleetbid.flexibility import COMMITMENT_EUR_MWH
from fleetbid.jit import jit
from fleetbid.time import HOURS_A_QUARTER, Floats

FLOOR, CEILING, STORED, IN_PER_MW, OUT_PER_MW, KEPT, WEAR, SENDABLE, RATIONING = range(9)
"""A battery: what a MW for a quarter hour adds or draws; what self-discharge leaves; the MWh that its cycle limit still
allows today, and the price that rations them."""
HELD, FCR, UP, DOWN, EXPORT, IMPORT, HIGHEST, LEAST, MOST, ROWS = range(10)
"""The rows of a battery's commitments and limits: its most MW each way, its highest charge, and the band of outputs
that it leaves only for a commitment."""
FCR_POWER, FCR_HOURS, FRR_HOURS = range(3)
"""The reserve rules."""

_LASTING_FCR = 0.25
"""The share of FCR that is taken to last: 50 mHz, beyond which the grid is in the alert state."""
_FCR_MARGIN_HOURS = 0.25
"""Kept beyond the rule where there is room: two quarter hours at 100 mHz."""

# EUR per MWh and quarter hour beyond: what activations could need, the rules' headroom, the margin.
_PENALTIES = (1e6, 10 * COMMITMENT_EUR_MWH, COMMITMENT_EUR_MWH / 2)
_KEPT_FOR_COMMITMENTS = 1.5 * COMMITMENT_EUR_MWH
"""The price of the power that FCR keeps for recharging, and of energy beyond a cycle limit or the band."""
_CLOSED = 1e4
"""The spread of a quarter hour that cannot be traded. Only another of the pool's batteries can take its position."""
_LIMITS = 2 * len(_PENALTIES)
_MOST_TRADES = 5
"""Pieces in a period: four zones of output, one of which the position cuts in two."""
_TINY = 1e-10


@jit
def _power_range(commitment: Floats, rules: Floats) -> tuple[float, float, float, float]:
    """The lowest output beside a full activation, the lowest and the highest that the rules allow, and the highest."""
    lowest = min(commitment[FCR] + commitment[DOWN] - commitment[IMPORT], 0.0)
    highest = max(commitment[EXPORT] - commitment[FCR] - commitment[UP], 0.0)
    kept = (rules[FCR_POWER] - 1) * commitment[FCR]
    low, high = min(lowest + kept, 0.0), max(highest - kept, 0.0)
    return lowest, min(max(commitment[LEAST], low), high), min(max(commitment[MOST], low), high), highest


@jit
def _drawn(battery: Floats, mw: float) -> float:
    return float(mw * (battery[OUT_PER_MW] if mw > 0 else battery[IN_PER_MW]))


@jit
def _charge_limits(battery: Floats, commitments: Floats, rules: Floats, closed: int) -> Floats:
    """By edge: the three lower and the three upper limits of `_PENALTIES`, on the charge before any activation.

    The first pair holds through a full activation, until a trade can answer it and from then on.
    """
    count = commitments.shape[1]
    limits = np.empty((count + 1, _LIMITS))
    for way in range(2):
        sign, row = 1 - 2 * way, UP if way == 0 else DOWN
        per_mw = battery[OUT_PER_MW] if way == 0 else battery[IN_PER_MW]
        viable = 0.0
        for edge in range(count, -1, -1):
            headroom = margin = activated = 0.0
            bound = battery[FLOOR + way]
            for period in range(max(edge - 1, 0), min(edge + 1, count)):
                bound = min(bound, commitments[HIGHEST, period]) if way else bound
                hours = commitments[FCR, period] * rules[FCR_HOURS] + commitments[row, period] * rules[FRR_HOURS]
                headroom = max(headroom, hours)
                margin = max(margin, hours + commitments[FCR, period] * _FCR_MARGIN_HOURS)
            for period in range(max(edge - closed - 1, 0), edge):
                activated += (commitments[row, period] + _LASTING_FCR * commitments[FCR, period]) * per_mw
            if edge < count:
                commitment = commitments[:, edge]
                range_mw = _power_range(commitment, rules)
                against = (range_mw[0] if way == 0 else -range_mw[3]) + commitment[row]
                lasting = sign * _drawn(battery, sign * (against + _LASTING_FCR * commitment[FCR]))
                viable = max(0.0, (against + commitment[FCR]) * per_mw, viable + lasting)
            full_fcr = (1 - _LASTING_FCR) * commitments[FCR, edge - 1] * per_mw if edge else 0.0
            limits[edge, 3 * way] = bound + sign * (activated + max(viable, full_fcr))
            limits[edge, 3 * way + 1] = bound + sign * headroom * per_mw / HOURS_A_QUARTER
            limits[edge, 3 * way + 2] = bound + sign * margin * per_mw / HOURS_A_QUARTER
    return limits


@jit
def _add(pieces: Floats, count: int, length: float, slope: float) -> int:
    """Keeps the steepest first."""
    if length <= _TINY:
        return count
    place = count
    while place and pieces[place - 1, 1] < slope:
        pieces[place, 0], pieces[place, 1] = pieces[place - 1, 0], pieces[place - 1, 1]
        place -= 1
    pieces[place, 0], pieces[place, 1] = length, slope
    return count + 1


@jit
def _own_cost(most: float, low: float, high: float, wear: float) -> float:
    """Of a stretch of outputs that ends at `most`, and has none of 0, `low` and `high` inside it."""
    outside = 1.0 if most > high else -1.0 if most <= low else 0.0
    return (wear if most > 0 else 0.0) + outside * _KEPT_FOR_COMMITMENTS


@jit
def _trades(
    battery: Floats, commitment: Floats, rules: Floats, prices: Floats, wear: float, pieces: Floats
) -> tuple[int, float]:
    """What drawing earns in one period, from the most that can be added on. `prices` sell and buy."""
    lowest, low, high, highest = _power_range(commitment, rules)
    count, bounds = 0, (lowest, min(low, 0.0), min(max(low, 0.0), high), max(high, 0.0), highest)
    for zone in range(4):
        least, most = bounds[zone], bounds[zone + 1]
        held, per_mw = min(max(commitment[HELD], least), most), battery[OUT_PER_MW] if most > 0 else battery[IN_PER_MW]
        cost = _own_cost(most, low, high, wear)
        count = _add(pieces, count, (held - least) * per_mw, (prices[1] - cost) * HOURS_A_QUARTER / per_mw)
        count = _add(pieces, count, (most - held) * per_mw, (prices[0] - cost) * HOURS_A_QUARTER / per_mw)
    return count, _drawn(battery, lowest)


@jit
def _step_back(
    after: Floats, trades: Floats, start: float, kept: float, size: float, limits: Floats, before: Floats
) -> int:
    """Merges a period's trades into the value function after it, cuts that to size, and adds the limits' stairs."""
    one = other = count = 0
    at = start / kept
    while at < size - _TINY and (one < len(after) or other < len(trades)):
        if other == len(trades) or (one < len(after) and after[one, 1] >= trades[other, 1]):
            length, slope = after[one, 0], after[one, 1]
            one += 1
        else:
            length, slope = trades[other, 0], trades[other, 1]
            other += 1
        end = at + length / kept
        at = max(at, 0.0)
        while at < min(end, size) - _TINY:
            until, stair = min(end, size), slope * kept
            for limit in range(_LIMITS):
                if limits[limit] > at + _TINY:
                    until = min(until, limits[limit])
                    stair += _PENALTIES[limit] if limit < 3 else 0.0
                elif limit >= 3:
                    stair -= _PENALTIES[limit - 3]
            if not count or before[count - 1, 1] != stair:
                before[count, 0], before[count, 1] = 0.0, stair
                count += 1
            before[count - 1, 0] += until - at
            at = until
        at = end
    return count


@jit
def _supply(
    battery: Floats, commitment: Floats, rules: Floats, values: Floats, stored: float, wear: float, sendable: float
) -> tuple[float, Floats]:
    """The lowest output that the battery can keep up for the period, and the MW and cost of each stretch from there."""
    idle, (lowest, low, high, highest) = stored * battery[KEPT], _power_range(commitment, rules)
    lowest = max(lowest, min(idle - commitment[HIGHEST], 0.0) / battery[IN_PER_MW])
    highest = min(highest, max(idle - battery[FLOOR], 0.0) / battery[OUT_PER_MW])
    high = min(high, max(sendable, 0.0) / HOURS_A_QUARTER)
    stretches, count, mw, cost = np.empty((len(values) + 4, 2)), 0, lowest, -np.inf
    piece, below = len(values) - 1, values[:-1, 0].sum()
    while mw < highest - _TINY and piece >= 0:
        until = (idle - below) / (battery[OUT_PER_MW] if idle > below else battery[IN_PER_MW]) if piece else highest
        if until <= mw + _TINY:
            piece -= 1
            below -= values[piece, 0]
            continue
        for corner in (low, 0.0, high, highest):
            if corner > mw + _TINY:
                until = min(until, corner)
        per_mw = battery[OUT_PER_MW] if until > 0 else battery[IN_PER_MW]
        cost = max(cost, values[piece, 1] * per_mw / HOURS_A_QUARTER + _own_cost(until, low, high, wear))
        stretches[count, 0], stretches[count, 1] = until - mw, cost
        count, mw = count + 1, until
    return lowest, stretches[:count]


@jit
def _best_output(battery: Floats, after: Floats, trades: Floats, start: float, stored: float) -> float:
    rest, drawn, one, other = stored * battery[KEPT] - start, start, 0, 0
    while rest > 0 and other < len(trades):
        if one < len(after) and after[one, 1] >= trades[other, 1]:
            rest -= after[one, 0]
            one += 1
        else:
            drawn += min(trades[other, 0], rest)
            rest -= trades[other, 0]
            other += 1
    return float(drawn / (battery[OUT_PER_MW] if drawn > 0 else battery[IN_PER_MW]))


@jit
def replan(
    batteries: Floats,
    commitments: Floats,
    rules: Floats,
    prices: Floats,
    closed: int,
    today: int,
    end_eur_mwh: float,
    output_mw: Floats,
) -> tuple[float, Floats]:
    """Fills `output_mw`, by battery and period. Returns the pool's `_supply` in the first period after the `closed`.

    `commitments` are by battery, row and period. `prices` are by period, for selling and for buying. The first `today`
    periods count toward the cycle limit.
    """
    count, periods = len(batteries), len(prices)
    trades = np.empty((count, periods, _MOST_TRADES, 2))
    trade_counts, starts = np.empty((count, periods), np.intp), np.empty((count, periods))
    most_pieces = (_MOST_TRADES + _LIMITS) * (periods + 1)
    # All batteries' value functions lie in one array. `ends` has each one's first row and the row after it.
    values = np.empty((count * periods * most_pieces // 2 + 2 * count * most_pieces, 2))
    ends = np.zeros((count, periods + 1, 2), np.intp)
    used, shut = 0, np.array([-_CLOSED, _CLOSED])
    for one in range(count):
        battery, limits = batteries[one], _charge_limits(batteries[one], commitments[one], rules, closed)
        size = max(battery[CEILING], battery[STORED])
        values[used, 0], values[used, 1] = size, end_eur_mwh * HOURS_A_QUARTER / battery[OUT_PER_MW]
        ends[one, periods, 0], ends[one, periods, 1] = used, used + 1
        used += 1
        for period in range(periods - 1, 0, -1):
            wear = battery[WEAR] + (battery[RATIONING] if period < today else 0.0)
            offered = prices[period] if period >= closed else shut
            found, start = _trades(battery, commitments[one, :, period], rules, offered, wear, trades[one, period])
            trade_counts[one, period], starts[one, period] = found, start
            after = values[ends[one, period + 1, 0] : ends[one, period + 1, 1]]
            found = _step_back(
                after, trades[one, period, :found], start, battery[KEPT], size, limits[period], values[used:]
            )
            ends[one, period, 0], ends[one, period, 1] = used, used + found
            used += found

    stored, sendable = batteries[:, STORED].copy(), batteries[:, SENDABLE].copy()
    lowest, merged = 0.0, np.empty((0, 3))
    for period in range(periods):
        if period <= closed:
            lowest, merged, used = 0.0, np.empty((count * most_pieces, 3)), 0
            for one in range(count):
                after = values[ends[one, period + 1, 0] : ends[one, period + 1, 1]]
                wear = batteries[one, WEAR] + (batteries[one, RATIONING] if period < today else 0.0)
                left = sendable[one] if period < today else np.inf
                least, stretches = _supply(
                    batteries[one], commitments[one, :, period], rules, after, stored[one], wear, left
                )
                output_mw[one, period], lowest = least, lowest + least
                for stretch in range(len(stretches)):
                    merged[used, 0], merged[used, 1] = stretches[stretch, 0], stretches[stretch, 1]
                    merged[used, 2] = one
                    used += 1
            merged = merged[np.argsort(merged[:used, 1], kind="mergesort")]
            rest = commitments[:, HELD, period].sum() - lowest
            for stretch in range(used):
                output_mw[int(merged[stretch, 2]), period] += min(merged[stretch, 0], max(rest, 0.0))
                rest -= merged[stretch, 0]
        for one in range(count):
            if period >= closed:
                after = values[ends[one, period + 1, 0] : ends[one, period + 1, 1]]
                offered = trades[one, period, : trade_counts[one, period]]
                output_mw[one, period] = _best_output(batteries[one], after, offered, starts[one, period], stored[one])
            stored[one] = stored[one] * batteries[one, KEPT] - _drawn(batteries[one], output_mw[one, period])
            sendable[one] -= max(output_mw[one, period], 0.0) * HOURS_A_QUARTER
    return lowest, merged
