"""The compiled loops that run a program: once, at many points, and by Euler's steps."""

import math
from typing import Any

import numpy as np

from markovsd._common.arrays import Floats, Integers
from markovsd._common.compilation import Function, compiled
from markovsd._common.split_mix import INCREMENT, as_uniform, split_mix
from markovsd.stockflow.compilation.program import NOW, Op

MAX_PASSES = 200  # over the flows that empty stocks limit
MAX_POISSON_MEAN = 1e12  # beyond which summing the probabilities takes too long


def _compiled(function: Function) -> Function:
    """Compile with no fused operations, so that an equation rounds as it is written."""
    return compiled(function, fastmath=False)


def _inlined(function: Function) -> Function:
    return compiled(function, fastmath=False, inline="always")


@_compiled
def run(code: Integers, pieces: Floats, r: Floats, locked: Floats, modes: Floats) -> None:
    """Compute the registers `r`.

    Each switch writes its mode to `modes`. Where `locked` is not NaN, it uses that mode instead.
    """
    for row in range(len(code)):
        operation, a, b = code[row, 0], r[code[row, 2]], r[code[row, 3]]
        if operation == Op.COPY:
            result = a
        elif operation == Op.ADD:
            result = a + b
        elif operation == Op.SUBTRACT:
            result = a - b
        elif operation == Op.MULTIPLY:
            result = a * b
        elif operation == Op.DIVIDE:
            result = a / b
        elif operation == Op.SELECT:
            c = r[code[row, 4]]
            result = b if a == 1 else c if a == 0 else c + a * (b - c)
        elif operation == Op.CLIP:
            result = min(max(a, b), r[code[row, 4]]) if math.isfinite(a) else a
        elif operation == Op.LINE:
            piece = int(b) if b == b else 0
            result = pieces[piece, 1] + pieces[piece, 2] * (a - pieces[piece, 0])
        elif operation <= Op.PIECE:
            switch = code[row, 4]
            modes[switch] = result = _mode(operation, a, b, pieces)
            if locked[switch] == locked[switch] and result == result:
                result = locked[switch]
        else:
            result = _function(operation, a, b)
        r[code[row, 1]] = result


@_compiled
def _mode(operation: int, a: float, b: float, pieces: Floats) -> float:
    if operation == Op.FLOOR:
        return float(np.floor(a))
    if a != a or b != b:
        return math.nan
    if operation == Op.LESS:
        return 1.0 if a < b else 0.0
    low, high = int(b), int(b + pieces[int(b), 3])
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if pieces[middle, 0] <= a else (low, middle)
    return float(low)


@_compiled
def _function(operation: int, a: float, b: float) -> float:
    """Return one of the smooth or random functions."""
    if operation == Op.POWER:
        return float(a**b)
    if operation == Op.EXP:
        return math.exp(a)
    if operation == Op.LOG:
        return math.log(a)
    if operation == Op.LOG10:
        return math.log10(a)
    if operation == Op.SQRT:
        return math.sqrt(a)
    if operation == Op.SIN:
        return math.sin(a)
    if operation == Op.COS:
        return math.cos(a)
    if operation == Op.TAN:
        return math.tan(a)
    if operation == Op.ARCSIN:
        return math.asin(a)
    if operation == Op.ARCCOS:
        return math.acos(a)
    if operation == Op.ARCTAN:
        return math.atan(a)
    if operation == Op.SINH:
        return math.sinh(a)
    if operation == Op.COSH:
        return math.cosh(a)
    if operation == Op.TANH:
        return math.tanh(a)
    if operation == Op.GAMMA:
        return math.gamma(a)
    return _uniform(a, b) if operation == Op.UNIFORM else _poisson(a, b)


_split_mix, _as_uniform = _compiled(split_mix), _compiled(as_uniform)


@_compiled
def _uniform(count: float, stream: float) -> float:
    """Hash two numbers to one between 0 and 1."""
    bits: Any = np.uint64(0)
    for part in 2 * stream, count:
        bits = _split_mix((bits + np.uint64(np.int64(part)) + np.uint64(1)) * INCREMENT)
    return _as_uniform(bits)


@_compiled
def _poisson(mean: float, quantile: float) -> float:
    if not 0 < mean < MAX_POISSON_MEAN:
        return 0.0 if mean == 0 else math.nan
    spread = 9 * math.sqrt(mean)
    count = max(0.0, np.floor(mean - spread))
    probability = math.exp(count * math.log(mean) - mean - math.lgamma(count + 1))
    while quantile > probability and count < mean + spread + 30:
        quantile, count = quantile - probability, count + 1
        probability *= mean / count
    return float(count)


@_compiled
def _run_within(
    code: Integers,
    pieces: Floats,
    drains: Integers,
    spare: Floats,
    r: Floats,
    locked: Floats,
    modes: Floats,
) -> None:
    """Run, with each non-negative stock giving at most its inflows plus its `spare` amount.

    A flow that is limited may feed another empty stock, so the bounds are recomputed until they
    stop changing. In a cycle of empty stocks they may not converge; inflows are then ignored.
    """
    for row in range(len(drains)):
        r[drains[row, 3]] = drains[row, 2] * math.inf
    run(code, pieces, r, locked, modes)
    for attempt in range(MAX_PASSES + 1 if len(drains) else 0):
        moved, first = False, 0
        while first < len(drains):
            last, left = first, max(spare[drains[first, 0]], 0.0)
            while last < len(drains) and drains[last, 0] == drains[first, 0]:
                left += max(-drains[last, 2] * r[drains[last, 1]], 0.0) * (attempt < MAX_PASSES)
                last += 1
            for row in range(first, last):
                flow, sign, bound = drains[row, 1], drains[row, 2], drains[row, 3]
                taken = sign * r[flow]
                if taken > left or (taken == sign * r[bound] and taken < left):
                    r[bound], moved = sign * left, True
                left -= min(max(taken, 0.0), left)
            first = last
        if not moved:
            return
        run(code, pieces, r, locked, modes)


@_compiled
def at_points(
    code: Integers,
    pieces: Floats,
    drains: Integers,
    r: Floats,
    inputs: Integers,
    points: Floats,
    spare: Floats,
    locked: Floats,
    outputs: Integers,
) -> Floats:
    """Set the `inputs` to each row of `points`. Return the `outputs`, followed by the modes."""
    results = np.empty((len(points), len(outputs) + len(locked)))
    for point in range(len(points)):
        for place in range(len(inputs)):
            r[inputs[place]] = points[point, place]
        _run_within(code, pieces, drains, spare, r, locked, results[point, len(outputs) :])
        for place in range(len(outputs)):
            results[point, place] = r[outputs[place]]
    return results


@_compiled
def drain_rates(
    code: Integers,
    pieces: Floats,
    r: Floats,
    inputs: Integers,
    points: Floats,
    nets: Integers,
    switches: int,
) -> Floats:
    """Return each level's largest drain rate, by finite differences with the modes locked."""
    rates = np.zeros(len(nets))
    free, modes, unused = np.full(switches, math.nan), np.empty(switches), np.empty(switches)
    here = np.empty(len(nets))
    for point in points:
        for place in range(len(inputs)):
            r[inputs[place]] = point[place]
        run(code, pieces, r, free, modes)
        for stock in range(len(nets)):
            here[stock] = r[nets[stock]]
        for stock in range(len(nets)):
            increment = 1e-6 * max(abs(point[1 + stock]), 1e-3)
            r[inputs[1 + stock]] += increment
            run(code, pieces, r, modes, unused)
            r[inputs[1 + stock]] = point[1 + stock]
            rate = (here[stock] - r[nets[stock]]) / increment
            if rates[stock] < rate < math.inf:
                rates[stock] = rate
    return rates


@_compiled
def euler_steps(
    code: Integers,
    pieces: Floats,
    drains: Integers,
    r: Floats,
    levels: Integers,
    nets: Integers,
    finite: Integers,
    delays: Integers,
    lags: Integers,
    past: Floats,
    grid: tuple[float, float, float],
    steps: tuple[int, int],
    due: Integers,
    beyond: Floats,
    outputs: Integers,
    results: Floats,
) -> bool:
    """Take a range of Euler's `steps`, and stop with False where a value is not finite.

    The `grid` is the start, dt, and the power of ten to which times are rounded. Row k of the
    `results` gets the `outputs` at `beyond[k]` after the step `due[k]`. Each delay reads its input
    of `lags` steps ago from a circular buffer in `past`.
    """
    (start, dt, rounding), size = grid, len(levels)
    free, modes = np.full(len(code), math.nan), np.empty(len(code))
    now, slopes, spare = np.empty(size), np.empty(size), np.empty(size)
    row = np.searchsorted(due, steps[0])
    for step in range(steps[0], steps[1]):
        r[NOW] = clock = np.rint((start + step * dt) * rounding) / rounding
        for delay in range(len(delays)):
            r[delays[delay, 0]] = past[delay, step % lags[delay]]
        for stock in range(size):
            now[stock] = r[levels[stock]]
            spare[stock] = now[stock] / dt
        _run_within(code, pieces, drains, spare, r, free, modes)
        if not (_all_finite(r, finite) and _all_finite(r, levels) and _all_finite(r, nets)):
            return False
        for stock in range(size):
            slopes[stock] = r[nets[stock]]
        for delay in range(len(delays)):
            past[delay, step % lags[delay]] = r[delays[delay, 1]]
        while row < len(due) and due[row] == step:
            if beyond[row] > 0:  # an output is interpolated within the step
                r[NOW] = clock + beyond[row]
                _advance(r, levels, drains, now, slopes, beyond[row])
                _run_within(code, pieces, drains, spare, r, free, modes)
                if not _all_finite(r, finite):
                    return False
            for place in range(len(outputs)):
                results[row, place] = r[outputs[place]]
            row += 1
        _advance(r, levels, drains, now, slopes, dt)
    return True


@_inlined
def _all_finite(r: Floats, registers: Integers) -> bool:
    total = 0.0
    for register in registers:
        total += r[register] * 0.0
    return total == 0


@_inlined
def _advance(
    r: Floats, levels: Integers, drains: Integers, now: Floats, slopes: Floats, time: float
) -> None:
    for stock in range(len(levels)):
        r[levels[stock]] = now[stock] + time * slopes[stock]
    for row in range(len(drains)):  # rounding must not leave a little in an emptied stock
        stock = drains[row, 0]
        if r[levels[stock]] < 1e-15 * now[stock]:
            r[levels[stock]] = 0.0
