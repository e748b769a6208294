"""What a chain is made of, by state number, and how users' names of states are looked up."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from typing import Any, Generic, TypeVar

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats, Mask
from markovsd._common.errors import ModelError, located, quote, unknown
from markovsd.markov import clocks
from markovsd.markov.clocks import TimedEdge
from markovsd.markov.transitions import Transitions, compile_transitions, rates_by_edge
from markovsd.solvers.numerics.rates import Rates, VaryingRates
from markovsd.solvers.regenerative.process import ClockedChain

Item = TypeVar("Item")
SUM_ROUNDING = 1e-14  # within which a sum is left as it is, so that a saved chain reads back equal


@dataclass(frozen=True, eq=False)
class StateSpace:
    """The names of the states and of sets of them. Either may be computed only when read."""

    names: Sequence[Hashable]
    labels: Mapping[str, Mask] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def numbers(self) -> dict[Hashable, int]:
        """The number of each state."""
        return {name: number for number, name in enumerate(self.names)}

    def number(self, state: Any) -> int:
        """Return a state's number, or raise an error that suggests the nearest name."""
        found = self._find(state)
        if found is None:
            raise unknown("state", state, self.names)
        return found

    def has(self, state: Any) -> bool:
        """Return whether this is a state."""
        return self._find(state) is not None

    def _find(self, state: Any) -> int | None:
        """Return a state's number, or None. States that are just numbers need no dict."""
        if isinstance(self.names, range):
            whole = isinstance(state, int | np.integer) and 0 <= state < len(self)
            return int(state) if whole else None
        try:
            return self.numbers.get(state)
        except TypeError:  # not hashable, so not a state
            return None

    def select(self, key: Any, labels: bool = True) -> Mask:
        """Return the states meant by a state, a label, or a collection of either."""
        chosen = np.zeros(len(self), dtype=bool)
        single = isinstance(key, str) or not isinstance(key, Iterable)
        for item in [key] if single or self.has(key) else key:
            if labels and isinstance(item, str) and item in self.labels:
                chosen |= self.labels[item]
            elif (number := self._find(item)) is not None:
                chosen[number] = True
            elif labels and self.labels:
                raise unknown("state or label", item, chain(self.labels, self.names))
            else:
                raise unknown("state", item, self.names)
        return chosen

    def members(self, chosen: Mask) -> tuple[Hashable, ...]:
        """Return the names of the chosen states."""
        return tuple(self.names[number] for number in np.flatnonzero(chosen).tolist())

    def vector(self, amounts: object, what: str, allowed: values.Range) -> Floats:
        """Return ``{state: amount}`` as a vector."""
        vector = np.zeros(len(self))
        for state, amount in values.mapping(amounts, what).items():
            with located(what):
                vector[self.number(state)] = values.number(amount, quote(state), allowed)
        return vector

    def distribution(self, given: Any, what: str) -> Floats:
        """Return the probabilities meant by a state, ``{state: probability}`` or a vector."""
        if isinstance(given, np.ndarray | list):
            if len(given) != len(self):
                raise ModelError(f"{what} has {len(given)} entries for {len(self)} states")
            given = dict(zip(self.names, given, strict=True))
        elif not hasattr(given, "items"):
            with located(what):
                return np.asarray(np.arange(len(self)) == self.number(given), dtype=float)
        vector = self.vector(given, what, "between 0 and 1")
        total = vector.sum()
        if abs(total - 1) > values.SUM_TOLERANCE:
            raise ModelError(f"{what}: the probabilities sum to {total:.12g}, not 1")
        return vector if abs(total - 1) < SUM_ROUNDING else vector / total


@dataclass(frozen=True, eq=False)
class Core:
    """The contents of a `Chain`."""

    space: StateSpace
    transitions: Transitions  # the edges with a rate or an exponential time
    initial: Floats
    down: Mask
    parameters: Mapping[str, float] = field(default_factory=dict)
    rewards: Mapping[str, Floats] = field(default_factory=dict)
    breaks: tuple[float, ...] = ()
    positions: Mapping[int, tuple[float, float]] = field(default_factory=dict)
    timed: tuple[TimedEdge, ...] = ()  # the edges with any other time
    # Those with an exponential time, kept only to check probabilities that are expressions.
    exponential: tuple[TimedEdge, ...] = ()

    @cached_property
    def rates(self) -> Rates | VaryingRates:
        """The generator's rates as numbers, or as functions of time. Clocks have no generator."""
        self.require_generator("this")
        return self._edge_rates()

    def _edge_rates(self) -> Rates | VaryingRates:
        if self.exponential:
            clocks.compiled(self.exponential, self.space.names, self.parameters)
        return compile_transitions(self.transitions, self.space.names, self.parameters, self.breaks)

    def require_generator(self, task: str) -> None:
        """Reject a chain with clocks."""
        if self.timed:
            raise ModelError(
                f"{task} needs a generator, and a chain with fixed or general times has none; "
                "to_markov(chain, phases=16) approximates it by one that has"
            )

    @cached_property
    def clocked(self) -> ClockedChain:
        """The rates and the clocks as numbers."""
        times, arcs = clocks.compiled(self.timed, self.space.names, self.parameters)
        return ClockedChain(self._edge_rates(), times, arcs, self.initial, self.down)

    def check_values(self) -> None:
        """Raise the error of a bad value now, and not at the first question."""
        _ = self.clocked if self.timed else self.rates

    def timed_rewards(self, name: str) -> Floats:
        """Return the gains and the losses at each passage of each timed edge."""
        amounts = [edge.rewards.get(name, 0.0) for edge in self.timed]
        return np.asarray(np.maximum(np.outer(amounts, [1, -1]), 0.0))

    def reward_rates(self, name: str) -> Callable[[float], Floats]:
        """Return what each state earns in a unit of time, by itself and by its rates, at a time.

        The two columns are the gains and the losses.
        """
        states, paying = self.rewards.get(name, np.zeros(len(self.space))), self.transitions.paying
        of_states = np.maximum(np.outer(states, [1, -1]), 0.0)
        if paying is None or name not in self.transitions.amounts:
            return lambda time: of_states
        amounts = np.maximum(np.outer(self.transitions.amounts[name], [1, -1]), 0.0)
        rates = rates_by_edge(paying, self.space.names, self.parameters)

        def at(time: float) -> Floats:
            earned = of_states.copy()
            np.add.at(earned, paying.sources, rates(time)[:, None] * amounts)
            return earned

        return at

    @property
    def reward_names(self) -> list[str]:
        """The rewards of the states and of the edges."""
        of_timed = (name for edge in self.timed for name in edge.rewards)
        return list(dict.fromkeys([*self.rewards, *self.transitions.amounts, *of_timed]))

    def __getstate__(self) -> dict[str, Any]:
        return {name: item for name, item in vars(self).items() if name not in ("rates", "clocked")}


class View(Mapping[str, Item], Generic[Item]):
    """A read-only mapping that works out a value when it is read."""

    def __init__(self, source: Mapping[str, Any], convert: Callable[[Any], Item]) -> None:
        self._source, self._convert = source, convert

    def __getitem__(self, name: str) -> Item:
        return self._convert(self._source[name])

    def __contains__(self, name: object) -> bool:
        return name in self._source

    def __iter__(self) -> Iterator[str]:
        return iter(self._source)

    def __len__(self) -> int:
        return len(self._source)

    def __repr__(self) -> str:
        return repr(dict(self))
