"""The operators and built-in functions, each as a few instructions.

Their names and meanings are those of OASIS XMILE 1.0, sections 3.3 and 3.5. The stocks inside the
smooths and delays are the usual ones: Sterman (2000), Business Dynamics, chapters 11 and 16.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import NamedTuple

from markovsd._common import values
from markovsd._common.errors import ModelError
from markovsd.stockflow.compilation.assembly import Assembly
from markovsd.stockflow.compilation.program import DT, LEAD, NOW, START, UNTIL, Op
from markovsd.stockflow.equations import CLOCK

MAX_STAGES = 1000
MAX_ARGUMENTS = 10_000  # in effect, no limit


class Function(NamedTuple):
    """A builder of instructions, with the smallest and largest number of its arguments.

    `build` takes the assembly and the registers of the arguments, and returns that of the result.
    """

    build: Callable[..., int]
    fewest: int
    most: int


def _primitive(operation: Op, count: int = 1) -> Function:
    return Function(lambda code, *operands: code.emit(operation, *operands), count, count)


def _less(code: Assembly, a: int, b: int) -> int:
    return code.as_truth(code.emit(Op.LESS, a, b))


def _not(code: Assembly, a: int) -> int:
    return code.as_truth(code.emit(Op.SUBTRACT, code.number(1.0), code.truth(a)))


def _if(code: Assembly, condition: int, then: int, otherwise: int) -> int:
    return code.emit(Op.SELECT, code.truth(condition), then, otherwise)


def _and(code: Assembly, a: int, b: int) -> int:
    return code.as_truth(_if(code, a, code.truth(b), code.number(0.0)))


def _or(code: Assembly, a: int, b: int) -> int:
    return code.as_truth(_if(code, a, code.number(1.0), code.truth(b)))


def _unequal(code: Assembly, a: int, b: int) -> int:
    code.equalities.append(code.emit(Op.SUBTRACT, a, b))
    return code.as_truth(code.emit(Op.ADD, _less(code, a, b), _less(code, b, a)))


def _negate(code: Assembly, a: int) -> int:
    return code.emit(Op.SUBTRACT, code.number(0.0), a)


def _min(code: Assembly, *operands: int) -> int:
    return reduce(lambda a, b: _if(code, _less(code, a, b), a, b), operands)


def _max(code: Assembly, *operands: int) -> int:
    return reduce(lambda a, b: _if(code, _less(code, a, b), b, a), operands)


def _mod(code: Assembly, a: int, b: int) -> int:
    whole = code.emit(Op.FLOOR, code.emit(Op.DIVIDE, a, b))
    return code.emit(Op.SUBTRACT, a, code.emit(Op.MULTIPLY, b, whole))


def _safe_division(code: Assembly, a: int, b: int, otherwise: int | None = None) -> int:
    fallback = code.number(0.0) if otherwise is None else otherwise
    return _if(code, b, code.emit(Op.DIVIDE, a, b), fallback)


def _log(code: Assembly, a: int, base: int | None = None) -> int:
    natural = code.emit(Op.LOG, a)
    return natural if base is None else code.emit(Op.DIVIDE, natural, code.emit(Op.LOG, base))


def _shifted_time(code: Assembly, share: float) -> int:
    """Return the time, plus in Euler's method a fraction of half a step."""
    return code.emit(Op.ADD, NOW, code.emit(Op.MULTIPLY, LEAD, code.number(share)))


def _step(code: Assembly, height: int, time: int | None = None) -> int:
    """Return `height` from `time` on. With one argument, return 1 where that is not negative."""
    zero = code.number(0.0)
    if time is None:
        return _not(code, _less(code, height, zero))
    return _if(code, _less(code, _shifted_time(code, 1 - 1e-9), time), zero, height)


def _ramp(code: Assembly, slope: int, time: int, end: int | None = None) -> int:
    now = NOW if end is None else _min(code, NOW, end)
    return code.emit(Op.MULTIPLY, slope, code.emit(Op.SUBTRACT, _max(code, now, time), time))


def _pulse(code: Assembly, volume: int, first: int, interval: int | None = None) -> int:
    zero = code.number(0.0)
    since = phase = code.emit(Op.SUBTRACT, _shifted_time(code, 1e-6), first)
    if interval is not None:
        phase = _if(code, _less(code, zero, interval), _mod(code, since, interval), since)
    under_way = _and(code, _not(code, _less(code, since, zero)), _less(code, phase, DT))
    return _if(code, under_way, code.emit(Op.DIVIDE, volume, DT), zero)


def _stages(code: Assembly, order: int) -> int:
    if order not in code.known:
        raise ModelError("the order of a smooth or a delay must be a number or a parameter")
    code.consulted.add(order)
    count = values.whole_number(code.known[order], "the order of a smooth or a delay")
    if count > MAX_STAGES:
        raise ModelError(f"a smooth or a delay has at most {MAX_STAGES:,} stages, not {count:,}")
    return count


def _smooth(code: Assembly, signal: int, time: int, order: int, initial: int | None = None) -> int:
    each, start = code.emit(Op.DIVIDE, time, order), signal if initial is None else initial
    for _ in range(_stages(code, order)):
        level = code.starting_at(start)
        code.levels[level] = code.emit(Op.DIVIDE, code.emit(Op.SUBTRACT, signal, level), each)
        signal = level
    return signal


def _material_delay(
    code: Assembly, inflow: int, time: int, order: int, initial: int | None = None
) -> int:
    each = code.emit(Op.DIVIDE, time, order)
    start = code.emit(Op.MULTIPLY, inflow if initial is None else initial, each)
    for _ in range(_stages(code, order)):
        level = code.starting_at(start)
        outflow = code.emit(Op.DIVIDE, level, each)
        code.levels[level], inflow = code.emit(Op.SUBTRACT, inflow, outflow), outflow
    return inflow


def _of_order(build: Callable[..., int], order: float) -> Function:
    def fixed(code: Assembly, signal: int, time: int, *initial: int) -> int:
        return build(code, signal, time, code.number(order), *initial)

    return Function(fixed, 2, 3)


def _fixed_delay(code: Assembly, signal: int, time: int, initial: int | None = None) -> int:
    output = code.starting_at(signal if initial is None else initial)
    code.delays.append((output, signal, time))
    return output


def _previous(code: Assembly, signal: int, initial: int | None = None) -> int:
    return _fixed_delay(code, signal, DT, code.number(0.0) if initial is None else initial)


def _trend(code: Assembly, signal: int, time: int, initial: int | None = None) -> int:
    one, start = code.number(1.0), signal
    if initial is not None:
        growth = code.emit(Op.ADD, one, code.emit(Op.MULTIPLY, time, initial))
        start = code.emit(Op.DIVIDE, signal, growth)
    average = _smooth(code, signal, time, one, start)
    return _safe_division(code, code.levels[average], average)


def _forecast(code: Assembly, signal: int, time: int, horizon: int, *initial: int) -> int:
    growth = code.emit(Op.MULTIPLY, _trend(code, signal, time, *initial), horizon)
    return code.emit(Op.MULTIPLY, signal, code.emit(Op.ADD, code.number(1.0), growth))


def _active_initial(code: Assembly, active: int, initial: int) -> int:
    register = code.starting_at(initial)
    code.rules[register] = Op.COPY, (active,)
    return register


def _uniform(code: Assembly, seed: int | None = None, salt: float = 0.0) -> int:
    """Return a uniform random number on (0, 1) that is drawn again at each dt."""
    steps = code.emit(Op.DIVIDE, code.emit(Op.SUBTRACT, _shifted_time(code, 1e-6), START), DT)
    stream = code.number(-float(len(code.registers))) if seed is None else seed
    salted = code.emit(Op.ADD, stream, code.number(salt))
    return code.emit(Op.UNIFORM, code.emit(Op.FLOOR, steps), salted)


def _random(code: Assembly, low: int, high: int, seed: int | None = None) -> int:
    width = code.emit(Op.SUBTRACT, high, low)
    return code.emit(Op.ADD, low, code.emit(Op.MULTIPLY, width, _uniform(code, seed)))


def _exponential(code: Assembly, mean: int, seed: int | None = None) -> int:
    return code.emit(Op.MULTIPLY, _negate(code, mean), _log(code, _uniform(code, seed)))


def _normal(code: Assembly, mean: int, deviation: int, seed: int | None = None) -> int:
    """Draw by Box and Muller (1958)."""
    radius = code.emit(Op.SQRT, _exponential(code, code.number(2.0), seed))
    angle = code.emit(Op.MULTIPLY, code.number(math.tau), _uniform(code, seed, 0.5))
    standard = code.emit(Op.MULTIPLY, radius, code.emit(Op.COS, angle))
    return code.emit(Op.ADD, mean, code.emit(Op.MULTIPLY, deviation, standard))


def _lognormal(code: Assembly, mean: int, deviation: int, seed: int | None = None) -> int:
    ratio = code.emit(Op.DIVIDE, deviation, mean)
    spread = code.emit(Op.ADD, code.number(1.0), code.emit(Op.MULTIPLY, ratio, ratio))
    median = code.emit(Op.DIVIDE, mean, code.emit(Op.SQRT, spread))
    sigma = code.emit(Op.SQRT, _log(code, spread))
    return code.emit(Op.EXP, _normal(code, _log(code, median), sigma, seed))


def _poisson(code: Assembly, mean: int, seed: int | None = None) -> int:
    return code.emit(Op.POISSON, mean, _uniform(code, seed))


RANDOM = {
    "random": Function(_random, 2, 3),
    "exprnd": Function(_exponential, 1, 2),
    "normal": Function(_normal, 2, 3),
    "lognormal": Function(_lognormal, 2, 3),
    "poisson": Function(_poisson, 1, 2),
}
FUNCTIONS = {
    "+": _primitive(Op.ADD, 2),
    "-": _primitive(Op.SUBTRACT, 2),
    "*": _primitive(Op.MULTIPLY, 2),
    "/": _primitive(Op.DIVIDE, 2),
    "^": _primitive(Op.POWER, 2),
    "negate": Function(_negate, 1, 1),
    "mod": Function(_mod, 2, 2),
    "<": Function(_less, 2, 2),
    ">": Function(lambda code, a, b: _less(code, b, a), 2, 2),
    "<=": Function(lambda code, a, b: _not(code, _less(code, b, a)), 2, 2),
    ">=": Function(lambda code, a, b: _not(code, _less(code, a, b)), 2, 2),
    "!=": Function(_unequal, 2, 2),
    "==": Function(lambda code, a, b: _not(code, _unequal(code, a, b)), 2, 2),
    "not": Function(_not, 1, 1),
    "and": Function(_and, 2, 2),
    "or": Function(_or, 2, 2),
    "if": Function(_if, 3, 3),
    **{op.name.lower(): _primitive(op) for op in Op if Op.EXP <= op <= Op.GAMMA},
    "log": Function(_log, 1, 2),
    "floor": _primitive(Op.FLOOR),
    "abs": Function(lambda code, a: _max(code, a, _negate(code, a)), 1, 1),
    "min": Function(_min, 1, MAX_ARGUMENTS),
    "max": Function(_max, 1, MAX_ARGUMENTS),
    "safediv": Function(_safe_division, 2, 3),
    "step": Function(_step, 1, 2),
    "ramp": Function(_ramp, 2, 3),
    "pulse": Function(_pulse, 2, 3),
    "smth1": _of_order(_smooth, 1.0),
    "smth3": _of_order(_smooth, 3.0),
    "smthn": Function(_smooth, 3, 4),
    "delay1": _of_order(_material_delay, 1.0),
    "delay3": _of_order(_material_delay, 3.0),
    "delayn": Function(_material_delay, 3, 4),
    "delay": Function(_fixed_delay, 2, 3),
    "previous": Function(_previous, 1, 2),
    "trend": Function(_trend, 2, 3),
    "forcst": Function(_forecast, 3, 4),
    "init": Function(Assembly.starting_at, 1, 1),
    "active_initial": Function(_active_initial, 2, 2),
    **RANDOM,
    # These need no brackets, unless a variable has the same name.
    CLOCK: Function(lambda code: NOW, 0, 0),
    "dt": Function(lambda code: DT, 0, 0),
    "starttime": Function(lambda code: START, 0, 0),
    "stoptime": Function(lambda code: UNTIL, 0, 0),
    "pi": Function(partial(Assembly.number, value=math.pi), 0, 0),
    "inf": Function(partial(Assembly.number, value=math.inf), 0, 0),
}
