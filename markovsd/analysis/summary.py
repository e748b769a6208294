"""Which measures suit a model, and their answers."""

from functools import partial
from typing import Any

from markovsd._common.arrays import Floats
from markovsd._common.errors import MarkovSDError
from markovsd.analysis.evaluation import chains
from markovsd.analysis.measures import first_failure, multi_state, rewards, up_and_down
from markovsd.analysis.measures.explain import explain
from markovsd.analysis.measures.models import CheckedModel, as_markov
from markovsd.analysis.plotting import with_band
from markovsd.analysis.results.comparison import Comparison
from markovsd.analysis.results.explanation import Explanation
from markovsd.analysis.solutions.comparison import compare
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System
from markovsd.rbd.structure.dependencies import is_restored
from markovsd.stockflow.model import StockFlow


def can_fail(model: Chain | Phased | System) -> bool:
    """Tell whether the model has a down state."""
    return isinstance(model, System) or chains.can_fail(model)


def is_repaired(model: Chain | Phased | System) -> bool:
    """Tell whether the model can come up again once it is down."""
    return is_restored(model.numeric) if isinstance(model, System) else chains.recovers(model)


def is_priced(system: System) -> bool:
    """Tell whether anything in a block diagram has a cost."""
    return bool(system.downtime_cost) or any(unit.is_priced for unit in system.block.all_units)


def curves(model: Chain | Phased | System, times: Floats, **options: Any) -> dict[str, Floats]:
    """Return the measures over time that suit the model, by name, each with any band."""
    if not can_fail(model):
        return {}
    measures: list[Any] = [first_failure.reliability, first_failure.unreliability]
    if is_repaired(model):
        measures += [up_and_down.availability, up_and_down.unavailability]
    return {
        measure.__name__: with_band(partial(measure, model, times, **options))
        for measure in measures
    }


def figures(
    model: Chain | Phased | System, until: float, **options: Any
) -> dict[str, Explanation | str]:
    """Return the scalar measures that suit the model, or the reason where one has no answer."""
    if not can_fail(model):
        return {}
    up_to = f"up to {until:g}"
    questions: dict[str, tuple[Any, float | None]] = {"MTTF": (first_failure.mttf, None)}
    if is_repaired(model):
        questions |= {
            f"mean unavailability {up_to}": (up_and_down.mean_unavailability, until),
            f"expected failures {up_to}": (up_and_down.expected_failures, until),
            "long-run unavailability": (up_and_down.unavailability, None),
            "long-run failure frequency": (up_and_down.failure_frequency, None),
        }
    if isinstance(model, System) and model.demand is not None:
        questions[f"production availability {up_to}"] = multi_state.production_availability, until
    if isinstance(model, System) and is_priced(model):
        questions[f"cost rate {up_to}"] = rewards.cost_rate, until
    answers: dict[str, Explanation | str] = {}
    for name, (measure, t) in questions.items():
        try:
            answers[name] = explain(model, measure, **options | ({} if t is None else {"t": t}))
        except MarkovSDError as error:
            answers[name] = f"not available: {error}"
    return answers


def cross_check(model: CheckedModel, times: Floats, **options: Any) -> Comparison:
    """Compare the methods on a chain as it is, and on a block diagram up to its first failure."""
    solvable = model if isinstance(model, StockFlow) else as_markov(model, absorbing=True)
    return compare(solvable, times, **options)
