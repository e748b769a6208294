"""Phased missions: chains that follow one another."""

import dataclasses
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from markovsd._common import values
from markovsd._common.arrays import Floats, Integers, Mask
from markovsd._common.errors import ModelError, check_known, located, quote
from markovsd._common.model import Model
from markovsd._common.text.display import html_table
from markovsd.markov.chain import Chain
from markovsd.markov.core import StateSpace
from markovsd.solvers.numerics.connectivity import reachable
from markovsd.solvers.numerics.rates import Rates
from markovsd.solvers.transient.piecewise import PiecewiseChain, Segment


@dataclass(frozen=True, repr=False)
class Phase(Model):
    """One phase of a mission: a chain that applies for a fixed duration.

    Parameters
    ----------
    chain : Chain
        The rates and down states that hold in this phase.
    duration : float
    then : dict, optional
        A move of probability at the end: ``{state: state}`` or ``{state: {state: share}}``.
        States that are not named keep their probability.

    See Also
    --------
    Phased : A phased mission.

    Examples
    --------
    >>> chain = msd.example("standby-generator")
    >>> msd.Phase(chain, 30, then={"S3": "S1"}).then
    {'S3': {'S1': 1.0}}
    """

    chain: Chain
    duration: float
    then: Mapping[Any, Any] | None = dataclasses.field(default=None, hash=False)

    def __post_init__(self) -> None:
        if not isinstance(self.chain, Chain):
            raise ModelError(f"a Phase takes a Chain, not {quote(self.chain)}; see to_markov")
        self.chain.core.require_generator("a Phase")
        moves = {}
        for state, given in values.mapping(self.then, "then").items():
            with located("then"):
                self.chain.core.space.number(state)
                shares = dict(given) if isinstance(given, Mapping) else {given: 1.0}
                what = f"a share of {quote(state)}"
                checked = ((to, values.number(share, what)) for to, share in shares.items())
                moves[state] = values.Frozen(checked)
                if abs((total := sum(moves[state].values())) - 1) > values.SUM_TOLERANCE:
                    raise ModelError(f"the shares of {quote(state)} sum to {total:.12g}, not 1")
        duration = values.number(self.duration, "a phase's duration", "positive")
        self._set(duration=duration, then=values.Frozen(moves) or None)


@dataclass(frozen=True, repr=False)
class Phased(Model):
    """Phases that follow one another, once or forever.

    The mission starts in the first chain's initial state. States are matched by name from
    phase to phase, and the value at a boundary is the one after the move.

    Parameters
    ----------
    phases : sequence of Phase
    repeat : bool
        Start again after the last phase. Otherwise the last chain goes on after its move.
    lead_in : int
        How many phases at the start are left out of the repeats.

    See Also
    --------
    Phase : One phase of a mission.
    Chain : A continuous-time Markov chain.

    Examples
    --------
    Every 30 days a test finds a failed backup, and it is restored:

    >>> chain = msd.example("standby-generator")
    >>> tested = msd.Phased([msd.Phase(chain, 30, then={"S3": "S1"})], repeat=True)
    >>> round(msd.mttf(chain)), round(msd.mttf(tested))
    (192, 207)
    """

    phases: Sequence[Phase]
    repeat: bool = False
    _: KW_ONLY
    lead_in: int = 0

    def __post_init__(self) -> None:
        phases = tuple(self.phases) if isinstance(self.phases, list | tuple) else ()
        if not phases or not all(isinstance(phase, Phase) for phase in phases):
            raise ModelError(f"Phased takes a list of Phase objects, not {quote(self.phases)}")
        lead_in = values.whole_number(self.lead_in, "lead_in", 0)
        if lead_in and not (self.repeat and lead_in < len(phases)):
            raise ModelError("lead_in needs repeat=True, and must leave a phase to repeat")
        self._set(phases=phases, repeat=values.flag(self.repeat, "repeat"), lead_in=lead_in)
        self._check_handovers(self.process())

    def replace(self, **changes: Any) -> "Phased":
        """Return a changed copy. Besides its own arguments, it takes those of the chains.

        `parameters` go to every chain that has them, `initial` to the first, `down` to all.

        Examples
        --------
        >>> mission = msd.Phased([msd.Phase(msd.example("standby-generator"), 30)])
        >>> mission.replace(parameters={"mu": 0.2}).parameters["mu"]
        0.2
        """
        parameters = values.mapping(changes.pop("parameters", None), "parameters")
        settings = {name: changes.pop(name) for name in ("initial", "down") if name in changes}
        mission = super().replace(**changes) if "phases" in changes else self
        check_known("parameter", parameters, mission.parameters)
        phases = []
        for phase in mission.phases:
            known = {name: v for name, v in parameters.items() if name in phase.chain.parameters}
            phases.append(phase.replace(chain=phase.chain.replace(parameters=known, **settings)))
            settings.pop("initial", None)
        return super().replace(**changes | {"phases": phases})

    @property
    def parameters(self) -> dict[str, float]:
        """The parameters of all phases, each with its value in the first that has it."""
        chains = [phase.chain for phase in reversed(self.phases)]
        return {name: value for chain in chains for name, value in chain.parameters.items()}

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states of all phases."""
        return tuple(self.space.names)

    @cached_property
    def space(self) -> StateSpace:
        """The states and labels of all phases."""
        spaces = [phase.chain.core.space for phase in self.phases]
        if all(space is spaces[0] for space in spaces):
            return spaces[0]
        joint = StateSpace(tuple(dict.fromkeys(name for space in spaces for name in space.names)))
        labels: dict[str, Mask] = {}
        for space in spaces:
            for name, members in space.labels.items():
                labels[name] = labels.get(name, False) | joint.select(list(space.members(members)))
        return StateSpace(joint.names, labels)

    def _numbers(self, phase: Phase) -> Integers:
        space = phase.chain.core.space
        if space is self.space:
            return np.arange(len(space))
        return np.array([self.space.number(name) for name in space.names])

    def spread(self, phase: Phase, vector: Floats | Mask) -> Any:
        """Carry a vector over a phase's states to the states of all phases."""
        spread = np.zeros((len(self.space), *vector.shape[1:]), dtype=vector.dtype)
        spread[self._numbers(phase)] = vector
        return spread

    def visited(self) -> list[Phase]:
        """Return the phase of each segment of the process."""
        return [*self.phases] if self.repeat else [*self.phases, self.phases[-1]]

    def process(self) -> PiecewiseChain:
        """Return the mission as the solvers take it, over the states of all phases."""
        size, segments = len(self.space), []
        for count, phase in enumerate(self.phases, 1):
            core, numbers = phase.chain.core, self._numbers(phase)
            rates = core.rates
            if core.space is not self.space:
                rates = rates.merged(numbers, size, np.ones(len(numbers), dtype=bool))
            with located(f"phase {count}: then"):
                move = self._move(phase.then) if phase.then else None
            segments.append(Segment(rates, self.spread(phase, core.down), phase.duration, move))
        if not self.repeat:
            segments.append(dataclasses.replace(segments[-1], duration=math.inf, move=None))
        start = self.spread(self.phases[0], self.phases[0].chain.core.initial)
        return PiecewiseChain(segments, start, self.lead_in if self.repeat else None)

    def _move(self, then: Mapping[Any, Any]) -> sparse.csr_array:
        number, size = self.space.number, len(self.space)
        cells = [(number(i), number(j), share) for i in then for j, share in then[i].items()]
        cells += [(i, i, 1.0) for i in set(range(size)) - {number(state) for state in then}]
        sources, targets, shares = zip(*cells, strict=True)
        return sparse.csr_array((shares, (sources, targets)), shape=(size, size))

    def _check_handovers(self, process: PiecewiseChain) -> None:
        """Reject a mission that can enter a phase in a state which that phase lacks."""
        phases, entering, seen = self.visited(), process.start > 0, set()
        if all(len(phase.chain.core.space) == process.size for phase in phases):
            return
        for _, index, _ in process.visits():
            if (index, entering.tobytes()) in seen:
                return
            seen.add((index, entering.tobytes()))
            numbers = self._numbers(phases[index])
            transitions = phases[index].chain.core.transitions
            if len(strays := np.setdiff1d(np.flatnonzero(entering), numbers)):
                raise ModelError(
                    f"phase {min(index + 1, len(self.phases))} can start in state "
                    f"{quote(self.space.names[strays[0]])}, which its chain lacks; add the state, "
                    "or move its probability with then="
                )
            ends = numbers[transitions.sources], numbers[transitions.targets]
            links = Rates.linking(process.size, *ends)
            entering = process.segments[index].moved(reachable(links, entering).astype(float)) > 0

    def __repr__(self) -> str:
        length = sum(phase.duration for phase in self.phases)
        return (
            f"<Phased: {len(self.phases)} phases over {length:g}, {len(self.space):,} states"
            f"{', repeating' if self.repeat else ''}>"
        )

    def _repr_html_(self) -> str:
        rows = [
            (count, f"{phase.duration:g}", repr(phase.chain)[8:-1], len(phase.then or ()))
            for count, phase in enumerate(self.phases, 1)
        ]
        return html_table(repr(self)[1:-1], ("phase", "duration", "chain", "states moved"), rows)
