"""How much a measure moves with each parameter."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import budget, errors, values
from markovsd._common.workers import run_all
from markovsd.analysis.measures import first_failure, up_and_down
from markovsd.analysis.measures.models import AnyModel, CheckedModel, checked_or_stock_flow
from markovsd.analysis.measures.query import measure_name
from markovsd.rbd.model.system import System
from markovsd.rbd.structure.likely_mistakes import shadowed_parameters
from markovsd.solvers.transient.problem import TOLERANCE
from markovsd.studies import birnbaum_terms
from markovsd.studies.derivatives import (
    LONG_STEP,
    SHORT_STEP,
    Parameter,
    Slope,
    by_long_steps,
    by_short_steps,
)
from markovsd.studies.differences import Reading, on_common_runs, reading
from markovsd.studies.parameters import numbers_of
from markovsd.studies.study import Study

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

# A probability near 1 has lost the digits that a difference needs; its complement has not.
COMPLEMENTS: dict[Callable[..., Any], Callable[..., Any]] = {
    first_failure.reliability: first_failure.unreliability,
    up_and_down.availability: up_and_down.unavailability,
    up_and_down.mean_availability: up_and_down.mean_unavailability,
}
COMPLEMENTS |= {second: first for first, second in COMPLEMENTS.items()}
WORK = 4.0  # times that of the measure itself, for all the simulated differences together
MARGIN = 4.0  # on the runs that should meet the tolerance: the curvature takes up a part of it
LARGEST_EXCESS = 1e6  # of the error over the tolerance: it keeps the number of runs finite


def sensitivity(
    model: AnyModel,
    measure: Callable[..., Any],
    *,
    parameters: Iterable[str] | None = None,
    executor: Executor | None = None,
    intervals: bool = False,
    **arguments: Any,
) -> "pd.DataFrame":
    """Return the derivative of a measure by each parameter, the largest elasticity first.

    The elasticity is the percentage change in the measure for a change of one per cent in the
    parameter. It is as accurate for a probability of 1e-15 as for any other. An `AccuracyWarning`
    tells where the measure jumps or has a kink, and where elasticities from a simulation or
    another approximation miss the tolerance.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    measure : function
    parameters : sequence of str, optional
        By default the model's. A block diagram that has none gets those of its units'
        lifetimes and repair times, such as ``"pump.failure"`` and ``"pump.repair.sigma"``. A unit's
        name also stands for its copies, which then change together.
    executor : concurrent.futures.Executor, optional
    intervals : bool
        Add the columns ``low`` and ``high``, of the elasticity. For a simulation they hold at 99 %.
    **arguments
        For the measure.

    Returns
    -------
    pandas.DataFrame
        By parameter: its ``value``, the ``derivative`` and the ``elasticity``.

    See Also
    --------
    plot_tornado : The elasticities as a bar chart.
    importance : The importance measures of each unit.
    sweep : A measure over a grid of parameters.
    uncertainty : The distribution of a measure under uncertain inputs.

    Notes
    -----
    An exact measure is differentiated by finite differences of fourth order. Where a diagram has
    independent parts, only the part that a parameter acts on is solved again, and weighted by its
    Birnbaum importance.

    A simulated measure is differentiated by longer steps, on common random numbers. The jackknife
    over groups of runs gives the interval.

    References
    ----------
    Birnbaum (1969), "On the importance of different components in a multicomponent system".

    Fornberg (1988), Math. Comp. 51, for the finite differences.

    Efron and Stein (1981), Ann. Statist. 9, for the jackknife.

    Examples
    --------
    >>> table = msd.sensitivity(msd.example("standby-generator"), msd.mttf)
    >>> table["elasticity"].round(3).to_dict()
    {'lam1': -0.877, 'lam2': -0.438, 'mu': 0.395, 'lam2_standby': -0.08}
    """
    import pandas as pd

    name, study = measure_name(measure), Study(checked_or_stock_flow(model), measure, arguments)
    numbers, intervals = numbers_of(study.model, parameters), values.flag(intervals, "intervals")
    tolerance = arguments.get("tolerance", TOLERANCE)
    with errors.held_warnings() as held:
        nominal = reading(study, {})
        if by_complement := measure in COMPLEMENTS and nominal.value > 0.5:
            study = replace(study, measure=COMPLEMENTS[measure])
            complement = nominal._replace(value=1 - nominal.value)
            nominal = complement if nominal.plan else reading(study, {})
    warnings = *held, *_shadowing_warnings(study.model, numbers)
    for warning in {str(warning): warning for warning in warnings}.values():
        errors.warn(warning)
    smallest = min((abs(value) for value in numbers.values() if value), default=1.0)
    varied = [Parameter.of(key, value, smallest) for key, value in numbers.items()]
    with errors.held_warnings():  # the nominal value has warned
        if is_noisy := nominal.error > TOLERANCE * abs(nominal.value):
            nominal, slopes = _noisy_slopes(study, varied, nominal, tolerance, executor)
        else:
            terms = birnbaum_terms.terms(study, numbers)
            jobs = [(one, terms.get(one.name, [study]), nominal) for one in varied]
            slopes = run_all(partial(_slope, by_short_steps), jobs, executor, "parameters")

    level, sign = (1 - nominal.value, -1) if by_complement else (nominal.value, 1)
    table = pd.DataFrame({"value": numbers.values()}, pd.Index(list(numbers), name="parameter"))
    table["derivative"] = sign * np.array([slope.derivative for slope in slopes]) + 0.0
    table["elasticity"] = table["derivative"] * table["value"] / level
    error = (table["value"] * [slope.error for slope in slopes] / level).abs()
    if by_complement and nominal.value:  # the elasticity is then in proportion to the complement
        error += table["elasticity"].abs() * nominal.error / (nominal.value * level)
    _warn_of_kinks(name, dict(zip(numbers, slopes, strict=True)))
    if is_noisy:
        _warn_of_noise(table["elasticity"].abs().max(), error.max(), tolerance)
    if intervals:
        table["low"], table["high"] = table["elasticity"] - error, table["elasticity"] + error
    table.attrs["measure"] = name
    return table.sort_values("elasticity", key=np.abs, ascending=False, kind="stable")


def _warn_of_kinks(measure: str, slopes: Mapping[str, Slope]) -> None:
    if names := [name for name, slope in slopes.items() if not slope.is_smooth]:
        message = (
            f"{measure} jumps or has a kink as {errors.listing(names)} moves, so it has no "
            "derivative there; use sweep to see it, or move equal test intervals together, as in "
            "'a+b.test.interval'"
        )
        errors.warn(errors.AccuracyWarning(message, math.inf))


def _warn_of_noise(largest: float, error: float, tolerance: float) -> None:
    if error > tolerance * largest:
        message = (
            f"the elasticities may be off by up to {error:.2g}, where the largest is "
            f"{largest:.2g}; see each one's range with intervals=True, and narrow it with fewer "
            "parameters, a smaller tolerance or a time_limit"
        )
        errors.warn(errors.AccuracyWarning(message, error / largest if largest else math.inf))


def _noisy_slopes(
    study: Study,
    parameters: list[Parameter],
    nominal: Reading,
    tolerance: float,
    executor: Executor | None,
) -> tuple[Reading, list[Slope]]:
    """Differentiate by long steps. Return the nominal value on the same runs, and the slopes."""

    def slopes(study: Study, centre: Reading, share: float) -> list[Slope]:
        jobs = [(parameter, study, centre, share) for parameter in parameters]
        return run_all(partial(_slope, by_long_steps), jobs, executor, "parameters")

    if nominal.plan is None:  # this step balances the noise against the curvature
        share = (nominal.error / (abs(nominal.value) or nominal.error)) ** (1 / 3)
        share = max(share, SHORT_STEP) if share < LONG_STEP else LONG_STEP
        return nominal, slopes(study, nominal, share)
    seconds = WORK * (study.arguments.get("time_limit") or budget.current().default_seconds)
    seconds /= 2 * len(parameters) + 1
    common = on_common_runs(study, nominal, seconds)
    found = slopes(common, centre := reading(common, {}), LONG_STEP)
    sizes = np.abs([parameter.value for parameter in parameters])
    largest, error = (np.abs([slope[:2] for slope in found]) * sizes[:, None]).max(axis=0)
    excess = min(float(error) / (tolerance * float(largest) or math.inf), LARGEST_EXCESS)
    more = on_common_runs(study, centre, seconds, MARGIN * excess**2) if excess > 1 else common
    if more.plan.runs >= 2 * common.plan.runs:
        found = slopes(more, centre := reading(more, {}), LONG_STEP)
    return centre, found


def _slope(differentiate: Callable[..., Slope], arguments: tuple[Any, ...]) -> Slope:
    with errors.held_warnings(), errors.located(f"parameter {errors.quote(arguments[0].name)}"):
        return differentiate(*arguments)


def _shadowing_warnings(model: CheckedModel, numbers: Mapping[str, float]) -> list[Warning]:
    """Return a warning for each parameter that moves, while a subsystem's of that name does not."""
    if not isinstance(model, System):
        return []
    moved = {name: math.nan for name in numbers if name in model.parameters}
    return list(map(errors.ModelWarning, shadowed_parameters(model.block, moved)))


def plot_tornado(table: "pd.DataFrame", *, ax: "Axes | None" = None) -> "Axes":
    """Plot the elasticities that `sensitivity` found, the largest on top.

    Parameters
    ----------
    table : pandas.DataFrame
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    See Also
    --------
    sensitivity : The derivative of a measure by each parameter.

    Examples
    --------
    >>> ax = msd.plot_tornado(msd.sensitivity(msd.example("standby-generator"), msd.mttf))
    """
    from markovsd.plots import charts

    if "elasticity" not in getattr(table, "columns", ()):
        raise errors.ModelError("plot_tornado takes the table that sensitivity returns")
    elasticities = {str(name): value for name, value in table["elasticity"].items()}
    measure = table.attrs.get("measure", "the measure").replace("_", " ")
    return charts.tornado(elasticities, measure, ax)
