"""The parameters at which a measure is least, greatest, or just what is wanted."""

import itertools
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import ModelError, held_warnings, listing, located, quote
from markovsd._common.progress import progress
from markovsd.analysis.measures.models import AnyModel, checked_or_stock_flow
from markovsd.analysis.measures.query import measure_name, recorded
from markovsd.studies.derivatives import ROUNDING, WEIGHTS
from markovsd.studies.sensitivity import COMPLEMENTS
from markovsd.studies.study import Study

SCAN = 9  # points per parameter in the first scan
MOST_WHOLE = 400  # combinations of whole numbers, each of which needs a search
RUN_SHARE = 1 / 4  # of one answer's runs, for each point: common random numbers need fewer
SIMPLEX_EDGE = 0.2  # of each range: about the distance between the points of the scan
NEWTON_PRECISION = 1e-10  # a measure with a larger error is too noisy for a second difference
LONGEST_NEWTON_STEP = 1e-5  # of a range: a longer one means that the minimum is not smooth
WIDE_RATIO = 10  # of a range's ends, from which it is searched on a logarithmic scale


@dataclass(frozen=True, eq=False, repr=False)
class Optimum:
    """The best parameters that `optimize` found.

    Attributes
    ----------
    parameters : dict
    value : float
        The measure there.
    model : Chain, Phased or System
        The model with those parameters.

    See Also
    --------
    optimize : The parameters that minimise or maximise a measure.

    Examples
    --------
    >>> chain = msd.example("standby-generator")
    >>> msd.optimize(chain, msd.mttf, {"mu": (0.01, 1)}, goal=300)
    <Optimum: mttf 300 at mu=0.2625>
    """

    parameters: dict[str, float]
    value: float
    model: Any
    _measure: str

    def __repr__(self) -> str:
        place = ", ".join(f"{name}={value:.6g}" for name, value in self.parameters.items())
        return f"<Optimum: {self._measure} {self.value:.6g} at {place}>"


def optimize(
    model: AnyModel,
    measure: Callable[..., Any],
    over: Mapping[str, tuple[float, float]],
    *,
    goal: str | float = "min",
    **arguments: Any,
) -> Optimum:
    """Find the parameters, within their ranges, that make a measure least or greatest.

    The ranges are scanned first, and the best point is then refined. So an optimum that is narrower
    than an eighth of a range can be missed. A simulated measure uses common random numbers.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    measure : function
    over : dict
        ``{parameter: (low, high)}``, with names as in `sweep`. For a number of crews or a stock,
        each whole number is tried.
    goal : "min", "max" or float
        A number is a value to meet. With whole numbers, the nearest to it is taken.
    **arguments
        For the measure.

    Returns
    -------
    Optimum

    See Also
    --------
    sweep : A measure over a grid of parameters.
    sensitivity : The derivative of a measure by each parameter.
    cost_rate : The cost of repairs, overhauls and down time.
    allocate : The best redundancy allocation.

    Notes
    -----
    One parameter is refined by Brent's method, and several by the Nelder-Mead method. A numeric
    goal is met by root finding. A positive range that spans a factor of ten or more is searched on
    a log scale.

    Examples
    --------
    >>> wear, plan = msd.Weibull(shape=2.5, scale=1000), msd.Overhaul(age=300, cost=1)
    >>> pump = msd.Unit("pump", failure=wear, repair=msd.Fixed(0), repair_cost=5, overhaul=plan)
    >>> msd.optimize(pump, msd.cost_rate, {"pump.overhaul.age": (100, 2000)})
    <Optimum: cost_rate 0.00346204 at pump.overhaul.age=493.047>
    """
    name, study = measure_name(measure), Study(checked_or_stock_flow(model), measure, arguments)
    if isinstance(goal, str) and goal not in ("min", "max"):
        raise ModelError(f"goal must be 'min', 'max' or a number, not {quote(goal)}")
    target = None if isinstance(goal, str) else values.number(goal, "goal", "finite")
    ranges = {key: _range(key, given) for key, given in values.mapping(over, "over").items()}
    if not ranges:
        raise ModelError("over names no parameter")
    discrete = [key for key in ranges if _is_whole(study, key, ranges[key])]
    whole = {key: _whole_numbers(ranges[key]) for key in discrete}
    if math.prod(map(len, whole.values())) > MOST_WHOLE:
        raise ModelError(
            f"{listing(whole)} give over {MOST_WHOLE} combinations; narrow their ranges"
        )
    free = {key: ends for key, ends in ranges.items() if key not in whole}
    with held_warnings(), progress("optimize") as report:
        largest = {key: numbers[-1] for key, numbers in whole.items()}
        search = _Search(study, free, largest, goal, report)
        combinations = itertools.product(*whole.values())
        found = [search.best(dict(zip(whole, numbers, strict=True))) for numbers in combinations]
    _, point = min(found, key=lambda pair: pair[0])
    best = {key: point[key] for key in ranges}
    value = study.single(best)
    least, greatest = min(search.seen), max(search.seen)
    if target is not None and not (least <= target <= greatest or math.isclose(value, target)):
        raise ModelError(
            f"{name} stays between {least:.6g} and {greatest:.6g}, "
            f"so it never meets {target:g}; widen the ranges"
        )
    return Optimum(best, value, study.changed(best), name)


def _range(name: str, given: Any) -> tuple[float, float]:
    with located(f"parameter {quote(name)}"):
        ends = list(given) if np.iterable(given) and not isinstance(given, str) else []
        if len(ends) != 2:
            raise ModelError(f"give its range as (low, high), not {quote(given)}")
        low, high = (values.number(end, "each end", "finite") for end in ends)
        if low > high:
            raise ModelError(f"its low end {low:g} is above its high end {high:g}")
        return low, high


def _whole_numbers(ends: tuple[float, float]) -> range:
    return range(math.ceil(ends[0]), math.floor(ends[1]) + 1)


def _is_whole(study: Study, name: str, ends: tuple[float, float]) -> bool:
    """Tell whether the model refuses a fraction for a parameter."""
    try:
        study.changed({name: ends[0] + (ends[1] - ends[0]) / math.pi})
    except ModelError as error:
        if "whole number" in str(error) and _whole_numbers(ends):
            return True
        raise
    return False


class _Search:
    """Searches the unit cube, whose sides are logarithmic where a range spans a decade or more."""

    def __init__(
        self,
        study: Study,
        ranges: dict[str, tuple[float, float]],
        whole: Mapping[str, float],
        goal: str | float,
        report: Callable[[float], None],
    ) -> None:
        self.ranges, self.goal, self.report, self.seen = ranges, goal, report, list[float]()
        with recorded() as answers:
            level = study.single({**whole, **self._point(np.full(len(ranges), 0.5))})
        self.precision = max([ROUNDING, *(answer.error for answer in answers)])
        if plan := next((answer.plan for answer in answers if answer.plan), None):
            study = study.on_runs(plan, plan.runs * RUN_SHARE)
        if isinstance(goal, str) and study.measure in COMPLEMENTS and level > 0.5:
            study = replace(study, measure=COMPLEMENTS[study.measure])
            self.goal = "max" if goal == "min" else "min"
        self.study = study

    def _point(self, shares: Floats) -> dict[str, float]:
        point = {}
        for (name, (low, high)), share in zip(self.ranges.items(), shares.tolist(), strict=True):
            wide = 0 < WIDE_RATIO * low <= high
            inside = low * (high / low) ** share if wide else low + (high - low) * share
            point[name] = low if share <= 0 else high if share >= 1 else inside
        return point

    def best(self, whole: Mapping[str, float]) -> tuple[float, dict[str, float]]:
        """Return how far from the goal the best point is, and that point."""
        from scipy import optimize, stats

        @cache
        def excess(*shares: float) -> float:
            self.seen.append(self.study.single({**whole, **self._point(np.array(shares))}))
            self.report(len(self.seen))
            if isinstance(self.goal, str):
                return self.seen[-1] if self.goal == "min" else -self.seen[-1]
            return self.seen[-1] - self.goal

        def loss(shares: Any) -> float:
            gap = excess(*np.ravel(shares).tolist())
            return gap if isinstance(self.goal, str) else abs(gap)

        count, step = len(self.ranges), min(self.precision**0.5, 0.02)
        scan = np.linspace(0, 1, SCAN)[:, None][: SCAN if count else 1, :count]
        if count > 1:
            inner = stats.qmc.Halton(count, scramble=False).random(SCAN * count)
            scan = np.vstack([inner, np.ones(count)])
        shares = min(scan, key=loss)
        has_target = not isinstance(self.goal, str)
        others = [point for point in scan if has_target and excess(*point) * excess(*shares) < 0]
        if others:  # the goal lies on the line to the nearest of these
            direction = min(others, key=lambda point: float(np.abs(point - shares).sum())) - shares
            accuracy = self.precision / 10
            along = optimize.brentq(lambda x: excess(*shares + x * direction), 0, 1, xtol=accuracy)
            shares = shares + along * direction
        elif count == 1:
            around = np.clip(shares[0] + np.array([-1, 1]) / (SCAN - 1), 0, 1)
            inside = optimize.minimize_scalar(loss, bounds=around, options={"xatol": step}).x
            shares = min(shares, np.array([self._newton_step(loss, inside)]), key=loss)
        elif count:
            edges = np.diag(np.where(shares < 0.5, SIMPLEX_EDGE, -SIMPLEX_EDGE))
            simplex = shares + np.vstack([np.zeros(count), edges])
            options = {"xatol": step, "fatol": math.inf, "initial_simplex": simplex}
            shares = optimize.minimize(
                loss, shares, method="Nelder-Mead", bounds=[(0, 1)] * count, options=options
            ).x
        return loss(shares), {**whole, **self._point(shares)}

    def _newton_step(self, loss: Callable[[float], float], share: float) -> float:
        """Take a Newton step: comparing values locates a minimum to only half of their digits."""
        step = 2.0**-11
        if self.precision > NEWTON_PRECISION or not 2 * step < share < 1 - 2 * step:
            return share
        losses = [loss(share + n * step) for n in range(-2, 3)]
        slope = sum(weight * one for weight, one in zip(WEIGHTS[-2], losses, strict=True)) / step
        curvature = (losses[1] - 2 * losses[2] + losses[3]) / step**2
        return share - slope / curvature if abs(slope) < LONGEST_NEWTON_STEP * curvature else share
