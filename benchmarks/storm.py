"""Solve models with Storm, in the fastest of its settings that is also accurate."""

import tempfile
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import stormpy
from stormpy.environments import EquationSolverType, NativeLinearEquationSolverMethod

import markovsd as msd
from benchmarks.timing import Run, run

stormpy.developer.set_log_level(stormpy.developer.LogLevel.ERR)

ACCEPTED_ERROR = 1e-5  # relative: ten times Storm's own precision


def _gauss_seidel() -> Any:
    environment = stormpy.Environment()
    environment.solver().set_linear_equation_solver_type(EquationSolverType.NATIVE)
    environment.solver().native().method = NativeLinearEquationSolverMethod.GAUSS_SEIDEL
    return environment


def _direct() -> Any:
    environment = stormpy.Environment()
    environment.solver().set_linear_equation_solver_type(EquationSolverType.EIGEN)
    return environment


SETTINGS: dict[str, Callable[[], Any]] = {
    "plain": stormpy.Environment,
    "gauss-seidel": _gauss_seidel,
    "eigen": _direct,
    "sound": stormpy.environments.sound,
}


def from_program(text: str) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.sm")
        path.write_text(text)
        return stormpy.build_model(stormpy.parse_prism_program(str(path), prism_compatibility=True))


def from_chain(chain: msd.Chain) -> Any:
    """Convert a chain with numbered states, its labels and its one reward to a Storm model."""
    cells, loops = chain.generator.tocoo(), set(chain.replace(down=None).down)
    arcs = zip(cells.row.tolist(), cells.col.tolist(), cells.data.tolist(), strict=True)
    transitions = sorted(
        [*(arc for arc in arcs if arc[2] > 0), *((state, state, 1.0) for state in loops)]
    )
    labels: dict[int, list[str]] = {}
    for name, states in chain.labels.items():
        for state in states:
            labels.setdefault(state, []).append(name)
    files = {
        "x.tra": ["ctmc", *(f"{i} {j} {rate!r}" for i, j, rate in transitions)],
        "x.lab": ["#DECLARATION", " ".join(chain.labels), "#END"]
        + [f"{state} {' '.join(names)}" for state, names in sorted(labels.items())],
        "x.srew": [f"{state} {rate!r}" for state, rate in chain.rewards["reward"].items()],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, lines in files.items():
            Path(folder, name).write_text("\n".join([*lines, ""]))
        *paths, rewards = (Path(folder, name) for name in files)
        return stormpy.build_model_from_explicit(*paths, state_rewards=rewards)


def fastest(model: Any, question: str, expected: float, settings: Iterable[str]) -> Run:
    """Return the fastest run that is accurate; if none is, the most accurate."""
    formula = stormpy.parse_property(question)

    def answer(environment: Any) -> float:
        result = stormpy.model_checking(
            model, formula, only_initial_states=True, environment=environment
        )
        return float(result[model.initial_states[0]])

    runs = [run(partial(answer, SETTINGS[name]()), expected) for name in settings]
    return min(runs, key=lambda result: (max(result.error or 0.0, ACCEPTED_ERROR), result.seconds))
