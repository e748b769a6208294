"""The derivative of a measure by one parameter, from finite differences, with its error."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError
from markovsd.analysis.measures.models import CheckedModel
from markovsd.analysis.measures.query import recorded
from markovsd.distributions.fitting import squared_variation
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.standard_form import lifetime, of_time
from markovsd.markov.chain import Chain
from markovsd.rbd.model.system import System, as_system
from markovsd.rbd.structure.schedule import dates
from markovsd.studies.birnbaum_terms import Term
from markovsd.studies.differences import Reading, reading, uncertainty_of
from markovsd.studies.study import Study

SHORT_STEP, LONG_STEP = 2.0**-10, 1 / 4  # relative: for exact measures, and for noisy ones
ROUNDING = 1e-13  # the least relative error of a measure
# Fourth-order differences by their first offset, central and then one-sided: Fornberg (1988),
# Math. Comp. 51.
WEIGHTS = {
    -2: (1 / 12, -2 / 3, 0, 2 / 3, -1 / 12),
    0: (-25 / 12, 4, -3, 4 / 3, -1 / 4),
    -4: (1 / 4, -4 / 3, 3, -4, 25 / 12),
}
# The same of second order, as the weights of the slopes between three points.
SLOPE_WEIGHTS = {-1: (1 / 2, 1 / 2), 0: (3 / 2, -1 / 2), -2: (-1 / 2, 3 / 2)}
# Over short steps, a smooth measure's fourth difference is far below these shares of its first
# difference and of its value.
SMOOTH, NEGLIGIBLE_CURVATURE = 1e-3, 1e-9
# Over long steps, its elasticities on the two sides differ by less than their mean, or than this.
LARGEST_CURVATURE = 0.5
LONGEST_DRIFT = 1 / 8  # the share of its period by which one step may shift a cycle
REGULAR = 0.05  # the squared coefficient of variation below which a cycle keeps oscillating

Result = TypeVar("Result")


class Parameter(NamedTuple):
    """A name, its value, and the size to which its steps are relative."""

    name: str
    value: float
    size: float

    @classmethod
    def of(cls, name: str, value: float, smallest: float) -> "Parameter":
        """Take the size from the nearer of 0 and 1, since the value may be a probability."""
        return cls(name, value, 1 - value if 0.5 < value < 1 else abs(value) or smallest)


class Slope(NamedTuple):
    """A derivative, its absolute error, and whether the measure is smooth there."""

    derivative: float
    error: float
    is_smooth: bool


def by_short_steps(parameter: Parameter, terms: Sequence[Study | Term], nominal: Reading) -> Slope:
    """Differentiate a sum of precise terms. The fourth difference shows a jump or a kink."""
    name, value, size = parameter
    step = max(math.ldexp(SHORT_STEP, math.frexp(size)[1] - 1), math.ulp(value))

    def changes(term: Study | Term, first: int) -> Floats:
        numbers = [value + offset * step for offset in range(first, first + 5)]
        if isinstance(term, Term):
            results = term.along(name, numbers)
        else:
            results = np.array(
                [term.single({name: n}) if n != value else nominal.value for n in numbers]
            )
        return np.asarray(results - results[-first])

    def slope(first: int) -> Slope:
        with recorded() as answers:
            total = sum((changes(term, first) for term in terms), np.zeros(5))
        relative = max([ROUNDING, *(answer.error for answer in answers)])
        noise = 16 * max(relative * abs(nominal.value), nominal.error)  # 16: the sum of the weights
        change, curvature = float(total @ WEIGHTS[first]), abs(float(np.diff(total, 4)[0]))
        allowed = SMOOTH * abs(change) + NEGLIGIBLE_CURVATURE * abs(nominal.value) + noise
        return Slope(change / step, (curvature + noise) / step, not curvature > allowed)

    return _first_allowed(slope, list(WEIGHTS))


def by_long_steps(parameter: Parameter, study: Study, nominal: Reading, share: float) -> Slope:
    """Differentiate a noisy measure on a log-log scale, on which a power law is a straight line.

    The derivative is taken to lie between the slopes on its two sides.
    """
    name, value, size = parameter
    ratio = 1 + _within_a_cycle(parameter, study, share)
    direction = -1 if 0.5 < value < 1 or value < 0 else 1
    step = math.log(ratio) * size * direction

    def number(offset: int) -> float:
        return value + direction * size * (ratio**offset - 1 if value else math.log(ratio) * offset)

    def slope(first: int) -> Slope:
        offsets = range(first, first + 3)
        readings = [reading(study, {name: number(n)}) if n else nominal for n in offsets]
        values = np.array([one.value for one in readings])
        in_logs = all(one.value > 2 * one.error for one in readings)

        def slopes(values: Floats) -> Floats:
            if in_logs:
                return np.asarray(np.diff(np.log(values)) * nominal.value / step)
            return np.asarray(np.diff(values) / np.diff(list(map(number, offsets))))

        def derivative(values: Floats) -> float:
            return float(slopes(values) @ SLOPE_WEIGHTS[first])

        def difference(values: Floats) -> float:
            return float(np.diff(slopes(values))[0])

        middle, curvature = derivative(values), abs(difference(values))
        error = uncertainty_of(derivative, readings) + curvature * (1 / 2 if first == -1 else 1)
        if not in_logs:  # in which the elasticity does not depend on the value itself
            error += abs(middle) * nominal.error / (abs(nominal.value) or math.inf)
        usual = max(abs(middle), LARGEST_CURVATURE * abs(nominal.value) / size)
        return Slope(middle, error, not curvature - uncertainty_of(difference, readings) > usual)

    return _first_allowed(slope, list(SLOPE_WEIGHTS))


def _within_a_cycle(parameter: Parameter, study: Study, share: float) -> float:
    """Shorten a step that would shift a regular cycle far by the time asked for.

    The measure oscillates as the cycle's dates pass that time, and a long step would hide that.
    """
    if not isinstance(study.model, System | Chain) or study.arguments.get("t") is None:
        return share
    until, small_step = float(np.max(study.arguments["t"])), SHORT_STEP
    try:
        moved = study.changed({parameter.name: parameter.value - small_step * parameter.size})
    except ModelError:
        return share
    before, after = (np.array(_cycles(model)) for model in (study.model, moved))
    if not before.size or before.shape != after.shape:
        return share
    periods, (of_first, of_period) = before[:, 1], np.abs(after - before).T
    drift = np.max((of_first + of_period * until / periods) / periods) / small_step
    return min(share, LONGEST_DRIFT / drift) if drift else share


def _cycles(model: CheckedModel) -> list[tuple[float, float]]:
    """Return the start and the period of each cycle of dates, overhauls, lifetimes or clocks."""
    if isinstance(model, Chain):
        times: tuple[Any, ...] = model.core.clocked.times
        clocks = [lifetime(of_time(time)) for time in times if time]
        return [(0.0, time.expectation()) for time in clocks if squared_variation(time) < REGULAR]
    found = []
    for unit in as_system(model).numeric.block.all_units:
        found += [(dated.first, dated.interval) for dated in dates(unit)]
        up_and_down_times: list[tuple[Any, Any]] = [(unit.failure, unit.repair)]
        if (plan := unit.overhaul) and plan.age:
            up_and_down_times.append((of_time(plan.age), of_time(plan.duration)))
        for running, out in up_and_down_times if unit.duty_cycle else ():
            if isinstance(running, Lifetime) and squared_variation(running) < REGULAR:
                pause = lifetime(out).expectation() if out else 0.0
                found.append((0.0, running.expectation() / unit.duty_cycle + pause))
    return found


def _first_allowed(attempt: Callable[[int], Result], firsts: list[int]) -> Result:
    """Step to both sides, or else to the one on which the model allows the parameter."""
    with np.errstate(invalid="ignore"):  # the measure may be infinite
        for first in firsts[:-1]:
            with suppress(ModelError):
                return attempt(first)
        return attempt(firsts[-1])
