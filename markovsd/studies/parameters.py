"""The numbers in a model that a study can vary, by name or by path."""

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from markovsd._common.errors import ModelError, listing, quote, unknown
from markovsd._common.fields import declared
from markovsd._common.model import Model
from markovsd.analysis.evaluation.chains import subsystem_chains
from markovsd.analysis.measures.models import CheckedModel
from markovsd.markov.chain import Chain
from markovsd.rbd.model.paths import split_path
from markovsd.rbd.model.system import System


def numbers_of(model: CheckedModel, names: Iterable[str] | None) -> dict[str, float]:
    """Return the parameters to vary, with their values."""
    paths = dict(_default_paths(model.numeric)) if isinstance(model, System) else {}
    listed = [names] if isinstance(names, str) else list(names or model.parameters or paths)
    if not listed:
        raise ModelError("the model has no parameters; write its rates as expressions")
    known = {**model.parameters, **paths}
    if isinstance(model, System) and not known.keys() >= set(listed):
        known |= _all_paths(model.numeric)
    return {
        name: known[name] if name in known else _of_several(model, name, known) for name in listed
    }


def probabilities_in(model: CheckedModel) -> set[str]:
    """Return the parameters that are the probability of one of a chain's edges."""
    edges = (*model.core.timed, *model.core.exponential) if isinstance(model, Chain) else ()
    return {name for name in model.parameters if any(edge.probability == name for edge in edges)}


def _of_several(model: CheckedModel, path: str, known: Mapping[str, float]) -> float:
    """Return the value at a path that starts with several units, such as the copies of one."""
    found = set[float | None]()
    if isinstance(model, System) and isinstance(path, str) and "." in path:
        with suppress(ModelError):
            units, steps = split_path(path, model.block.leaves)
            found = {known.get(".".join([unit, *steps])) for unit in units}
    numbers = sorted(number for number in found if number is not None)
    if not numbers or None in found:
        raise unknown("parameter", path, known)
    if len(numbers) > 1:
        raise ModelError(
            f"parameter {quote(path)} has the values {listing(numbers)}; name each unit"
        )
    return numbers[0]


def _default_paths(system: System) -> Iterator[tuple[str, float]]:
    """Yield the path and the value of each number that is varied by default."""
    together = {name: "+".join(group) for group in system.alike_by_cause for name in group}
    for name, leaf in system.units.items():
        for chain in subsystem_chains(leaf).values():
            yield from ((f"{name}.{key}", value) for key, value in chain.parameters.items())
        varied = {key for key, field in declared(type(leaf)).items() if field.varied}
        for key, given in leaf.given_arguments().items():
            owner = together[name] if key in ("failure", "mttf") else name
            yield from _numbers(f"{owner}.{key}", given) if key in varied else ()


def _all_paths(system: System) -> Iterator[tuple[str, float]]:
    """Yield the numbers of each unit, and of the switch, ride-through and store that it has."""
    for block in system.block.walk():  # the outer first, so that the nearest stays
        for name in block.leaves if block.has_state else ():
            yield from _numbers(f"{name}.switch", block.arguments().get("switch"))
            yield from _numbers(f"{name}.ride_through.time", block.arguments().get("time"))
    for store in system.spare_parts:
        for name in store.units:
            yield from _numbers(f"{name}.spare_parts", store)
    for unit in system.block.all_units:
        for key in declared(type(unit)):
            yield from _numbers(f"{unit.name}.{key}", getattr(unit, key))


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
