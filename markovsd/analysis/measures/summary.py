"""The usual measures of a model, for the command and the report."""

from functools import partial
from typing import Any

from markovsd._common.arrays import Floats
from markovsd._common.errors import MarkovSDError
from markovsd.analysis.measures import first_failure, up_and_down
from markovsd.analysis.measures.comparison import compare
from markovsd.analysis.measures.models import CheckedModel, as_markov
from markovsd.analysis.results.comparison import Comparison
from markovsd.markov.chain import Chain
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System
from markovsd.rbd.structure.dependencies import is_restored
from markovsd.stockflow.model import StockFlow


def can_fail(model: Chain | Phased | System) -> bool:
    """Tell whether the model has a down state."""
    return isinstance(model, System) or any(
        segment.down.any() for segment in model.process().segments
    )


def is_repaired(model: Chain | Phased | System) -> bool:
    """Tell whether the model can come up again once it is down."""
    return is_restored(model.numeric) if isinstance(model, System) else model.process().recovers


def curves(model: Chain | Phased | System, times: Floats, **options: Any) -> dict[str, Floats]:
    """Return the measures over time that suit the model, by name."""
    if not can_fail(model):
        return {}
    measures: list[Any] = [first_failure.reliability, first_failure.unreliability]
    if is_repaired(model):
        measures += [up_and_down.availability, up_and_down.unavailability]
    return {measure.__name__: measure(model, times, **options) for measure in measures}


def figures(model: Chain | Phased | System, until: float) -> dict[str, float | str]:
    """Return the single figures that suit the model. One with no answer gives the reason."""
    if not can_fail(model):
        return {}
    questions: dict[str, Any] = {"MTTF": first_failure.mttf}
    if is_repaired(model):
        questions |= {
            f"mean unavailability up to {until:g}": partial(
                up_and_down.mean_unavailability, t=until
            ),
            f"expected failures up to {until:g}": partial(up_and_down.expected_failures, t=until),
            "long-run unavailability": up_and_down.unavailability,
            "long-run failure frequency": up_and_down.failure_frequency,
        }
    answers: dict[str, float | str] = {}
    for name, question in questions.items():
        try:
            answers[name] = question(model)
        except MarkovSDError as error:
            answers[name] = f"not available: {error}"
    return answers


def cross_check(model: CheckedModel, times: Floats, **options: Any) -> Comparison:
    """Compare the methods on a chain as it is, and on a block diagram up to its first failure."""
    solvable = model if isinstance(model, StockFlow) else as_markov(model, absorbing=True)
    return compare(solvable, times, **options)
