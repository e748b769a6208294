"""How much a measure moves with each parameter."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common.errors import ModelError, held_warnings, located, quote, unknown
from markovsd._common.model import Model
from markovsd._common.workers import run_all
from markovsd.analysis.measures import first_failure, up_and_down
from markovsd.analysis.measures.asking import measure_name, recorded
from markovsd.analysis.measures.models import AnyModel, CheckedModel, kept
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import OTHER_FORMS, Subsystem
from markovsd.studies import parts
from markovsd.studies.points import Study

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
VARIED = (
    "failure",
    "repair",
    "dormant",
    "reliability",
    *OTHER_FORMS,
    "test",
    "start_probability",
    "overhaul",
)
STEP = 2.0**-10  # relative
# Fourth-order differences, as weights by offset: Fornberg (1988), Math. Comp. 51.
CENTRAL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
FORWARD = {1: 4, 2: -3, 3: 4 / 3, 4: -1 / 4}
BACKWARD = {-offset: -weight for offset, weight in FORWARD.items()}
FINE: Sequence[Mapping[int, float]] = CENTRAL, FORWARD, BACKWARD
ROUGH = {-1: -1 / 2, 1: 1 / 2}, {1: 2, 2: -1 / 2}, {-1: -2, -2: 1 / 2}  # of second order


def sensitivity(
    model: AnyModel,
    measure: Callable[..., Any],
    *,
    parameters: Iterable[str] | None = None,
    executor: Executor | None = None,
    **arguments: Any,
) -> "pd.DataFrame":
    """Return the derivative of a measure by each parameter, the most telling first.

    The elasticity is the per cent by which the measure moves for one per cent in the
    parameter. It is as accurate for a probability of 1e-15 as for any other.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    measure : function
    parameters : sequence of str, optional
        By default the model's. A block diagram that has none gets those of its units'
        lives, such as ``"pump.failure"`` and ``"pump.repair.sigma"``.
    executor : concurrent.futures.Executor, optional
    **arguments
        For the measure.

    Returns
    -------
    pandas.DataFrame
        By parameter: its ``value``, the ``derivative`` and the ``elasticity``.

    Examples
    --------
    >>> table = msd.sensitivity(msd.example("standby-generator"), msd.mttf)
    >>> table["elasticity"].round(3).to_dict()
    {'lam1': -0.877, 'lam2': -0.438, 'mu': 0.395, 'lam2_standby': -0.08}
    """
    import pandas as pd

    name, study = measure_name(measure), Study(kept(model), measure, arguments)
    nominal = numbers_of(study.model, parameters)
    with recorded() as answers:
        level, sign = study.single({}), 1
    if measure in COMPLEMENTS and level > 0.5:
        study, sign = replace(study, measure=COMPLEMENTS[measure]), -1
    smallest = min((abs(value) for value in nominal.values() if value), default=1.0)
    rough = next((own for own in answers if own.basis in ("bounds", "statistical")), None)
    step, stencils = STEP, FINE
    if rough is not None:
        # The noise calls for long steps, and the work allowed is shared among them.
        plan = rough.plan and rough.plan._replace(runs=max(2 * rough.plan.runs // len(nominal), 8))
        step, stencils = 1 / 4 if plan else min(max(rough.error ** (1 / 3), STEP), 1 / 4), ROUGH
        if plan:
            study = replace(study, arguments={**arguments, "method": "simulation"}, plan=plan)
    with held_warnings():  # the nominal value has warned
        terms = {} if rough else parts.terms(study, nominal)
    jobs = [(key, value, terms.get(key, [study])) for key, value in nominal.items()]
    slopes = run_all(partial(_slope, smallest, step, stencils), jobs, executor, "parameters")
    table = pd.DataFrame({"value": nominal.values()}, pd.Index(list(nominal), name="parameter"))
    table["derivative"] = sign * np.array(slopes) + 0.0
    table["elasticity"] = table["derivative"] * table["value"] / level
    table.attrs["measure"] = name
    return table.sort_values("elasticity", key=np.abs, ascending=False, kind="stable")


def plot_tornado(table: "pd.DataFrame", *, ax: "Axes | None" = None) -> "Axes":
    """Plot the elasticities that `sensitivity` found, the largest on top.

    Parameters
    ----------
    table : pandas.DataFrame
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> ax = msd.plot_tornado(msd.sensitivity(msd.example("standby-generator"), msd.mttf))
    """
    from markovsd.plots import charts

    if "elasticity" not in getattr(table, "columns", ()):
        raise ModelError("plot_tornado takes the table that sensitivity returns")
    elasticities = {str(name): value for name, value in table["elasticity"].items()}
    return charts.tornado(
        elasticities, table.attrs.get("measure", "the measure").replace("_", " "), ax
    )


def numbers_of(model: CheckedModel, names: Iterable[str] | None) -> dict[str, float]:
    """Return the parameters to vary, with their values."""
    paths = dict(_paths(model.numeric)) if isinstance(model, System) else {}
    shared = dict(_shared(model.numeric)) if isinstance(model, System) else {}
    known = {**model.parameters, **paths, **shared}
    listed = [names] if isinstance(names, str) else list(names or model.parameters or paths)
    if not listed:
        raise ModelError("the model has no parameters; write its rates as expressions")
    for name in listed:
        if name not in known:
            raise unknown("parameter", name, known)
    return {name: known[name] for name in listed}


def _paths(system: System) -> Iterator[tuple[str, float]]:
    """Yield the path and the value of each number in the units' lives, tests and chains."""
    together = {name: "+".join(group) for group in system.alike_by_cause for name in group}
    for name, leaf in system.units.items():
        if isinstance(leaf, Subsystem):
            yield from ((f"{name}.{key}", value) for key, value in leaf.chain.parameters.items())
        for field, given in leaf.given_arguments().items():
            owner = together[name] if field in ("failure", "mttf") else name
            yield from _numbers(f"{owner}.{field}", given) if field in VARIED else ()


def _shared(system: System) -> Iterator[tuple[str, float]]:
    """Yield the numbers of the switches, ride-throughs and stores, by each of their units."""
    for block in system.block.walk():  # the outer first, so that the nearest stays
        for name in block.leaves if block.has_state else ():
            yield from _numbers(f"{name}.switch", block.arguments().get("switch"))
            yield from _numbers(f"{name}.ride_through.time", block.arguments().get("time"))
    for store in system.spare_parts:
        for name in store.units:
            yield from _numbers(f"{name}.spare_parts", store)
    for unit in system.block.all_units:
        yield f"{unit.name}.repair_cost", unit.repair_cost


def _numbers(path: str, given: object) -> Iterator[tuple[str, float]]:
    """Yield the numbers in an argument, with their paths."""
    if isinstance(given, float):
        yield path, given
    elif isinstance(given, Model):
        for key, inner in given.given_arguments().items():
            yield from _numbers(f"{path}.{key}", inner)
    elif isinstance(given, tuple):
        for place, inner in enumerate(given):
            yield from _numbers(f"{path}.{place}", inner) if isinstance(inner, Model) else ()


def _slope(
    smallest: float,
    share: float,
    stencils: Sequence[Mapping[int, float]],
    parameter: tuple[str, float, Sequence[Study | parts.Term]],
) -> float:
    """Differentiate a sum of terms, from one side where the other is not allowed."""
    name, value, terms = parameter
    room = 1 - value if 0.5 < value < 1 else abs(value) or smallest  # it may be a probability
    step = max(math.ldexp(share, math.frexp(room)[1] - 1), math.ulp(value))

    def difference(stencil: Mapping[int, float]) -> float:
        offsets = [*stencil, 0] if min(stencil) * max(stencil) > 0 else list(stencil)
        slope = 0.0
        for term in terms:
            results = term.along(name, [value + offset * step for offset in offsets])
            # The weights of a central difference add up to zero, so any middle will do.
            slope += np.dot(list(stencil.values()), (results - results[-1])[: len(stencil)]) / step
        return float(slope)

    with held_warnings(), located(f"parameter {quote(name)}"):  # the nominal value has warned
        for stencil in stencils[:-1]:
            try:
                return difference(stencil)
            except ModelError:
                continue
        return difference(stencils[-1])
