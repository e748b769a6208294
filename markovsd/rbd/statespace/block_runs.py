"""Simulate many runs of a block diagram side by side, an event of each at a time.

Every leaf has a clock. For a constant rate it counts down a unit exponential. For any other
time it counts down the age left until the cumulative hazard reaches such a draw, which
carries a spare's wear from one law to another.
"""

from collections.abc import Iterator

import numpy as np

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd._common.errors import SolverError
from markovsd.distributions.laws import lifetime
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.rbd.model.schedule import schedule
from markovsd.rbd.model.system import System
from markovsd.rbd.statespace import rules
from markovsd.rbd.statespace.automata import Mode, Outcomes
from markovsd.rbd.statespace.encoding import StateEncoding
from markovsd.rbd.statespace.rules import Batch
from markovsd.simulation.tally import Tally


def run_blocks(system: System, times: Floats, runs: int, random: np.random.Generator) -> Tally:
    """Simulate a batch of runs up to the last time."""
    with np.errstate(all="ignore"):  # a clock that stands still rings at infinity
        return _Runs(StateEncoding(system, PhaseTypeExpansion(None)), runs, random).until(
            Tally(times)
        )


class _Runs:
    """The states and clocks of the runs that are still going."""

    def __init__(self, encoding: StateEncoding, runs: int, random: np.random.Generator) -> None:
        if any(isinstance(rate, str) for rate in encoding.moves.rates):
            raise SolverError("a subsystem's rates change with time; simulate to_markov(system)")
        self.encoding, self.random = encoding, random
        rates, moves = np.array(encoding.moves.rates, dtype=float), encoding.moves
        self.shares = np.zeros((len(moves.count), max(1, moves.count.max())))
        for option, column in enumerate(self.shares.T):
            column[moves.count > option] = rates[moves.first[moves.count > option] + option]
        self.shares = self.shares.cumsum(axis=1)
        self.totals = self.shares[:, -1].copy()
        self.laws: dict[Lifetime, int] = {}
        self.law_of = np.full(len(moves.count), -1)
        for offset, automaton in zip(encoding.offsets[:, 0], encoding.automata, strict=True):
            for (code, mode), law in automaton.clocks.items():
                entry = len(Mode) * (offset + code) + mode
                self.law_of[entry] = self.laws.setdefault(law, len(self.laws))
        self.tests = schedule(encoding.leaves)

        start = np.repeat(np.array(encoding.start, dtype=encoding.dtype)[:, None], runs, axis=1)
        self.codes = self._settled(start)
        self.clocks, self.tests_done = np.zeros(runs), np.zeros(runs, dtype=int)
        self.left = np.zeros((len(encoding.leaves), runs))
        self.goals, self.current = np.zeros_like(self.left), np.full(self.left.shape, -1)

    def until(self, tally: Tally) -> Tally:
        """Take events until every run has passed the tally's last time."""
        encoding = self.encoding
        down, ever_down = np.zeros((2, len(self.clocks)), dtype=bool)
        renewed = np.ones(self.left.shape, dtype=bool)
        worn: Floats | None = self._initial_wear()
        while len(self.clocks):
            was_down, down = down, ~rules.is_up(encoding, self.codes)
            tally.record(self.clocks, was_down, down, ever_down)
            activity = rules.activity(encoding, self.codes)
            entries = len(Mode) * encoding.entries(self.codes) + activity.modes
            self._wind(entries, renewed, worn)
            speeds = self.totals.take(entries) * activity.going
            speeds = speeds if activity.speeds is None else speeds * activity.speeds
            waits = np.where(speeds > 0, np.maximum(self.left, 0.0) / speeds, np.inf)
            waits = np.vstack([waits, *self._other_waits(activity.live)])
            wait = waits.min(axis=0)
            self.left -= speeds * wait
            self.clocks = self.clocks + wait

            if not (on := self.clocks <= tally.times[-1] * (1 + 1e-13)).all():
                for name in "codes", "clocks", "tests_done", "left", "goals", "current":
                    setattr(self, name, getattr(self, name).compress(on, axis=-1))
                waits, entries, wait = waits[:, on], entries[:, on], wait[on]
                down, ever_down = down[on], ever_down[on]
            tally.events += len(wait)
            renewed, worn = self._fire((waits == wait).argmax(axis=0), entries), None
        return tally

    def _initial_wear(self) -> Floats:
        """Return the cumulative hazard that each leaf has survived at time zero."""
        wear = np.zeros_like(self.left)
        for row, leaf in enumerate(self.encoding.leaves):
            for unit in leaf.own_units:
                if self.encoding.automata[row].clocks and unit.age:
                    wear[row] = lifetime(unit.failure).curve(np.array([unit.age])).cumulative_hazard
        return wear

    def _wind(self, entries: Integers, renewed: Mask, worn: Floats | None) -> None:
        """Draw the clocks that start afresh, and convert those whose law has changed."""
        self.left[renewed] = self.random.standard_exponential(np.count_nonzero(renewed))
        if not self.laws:
            return
        wanted = self.law_of.take(entries)
        wear = np.zeros_like(self.left) if worn is None else worn * (wanted >= 0)
        self.goals[renewed] = wear[renewed] + self.left[renewed]
        switched = ~renewed & (wanted != self.current)
        for law, number in self.laws.items():
            cells = switched & (self.current == number)
            age = np.maximum(law.age_at(self.goals[cells]) - self.left[cells], 0.0)
            wear[cells] = law.curve(age).cumulative_hazard
        for law, number in self.laws.items():
            cells = (renewed | switched) & (wanted == number)
            self.left[cells] = law.age_at(self.goals[cells]) - law.age_at(wear[cells])
        self.current = wanted

    def _other_waits(self, live: Mask) -> Iterator[Floats]:
        """Yield the time to each common cause, and to the next test."""
        for event in self.encoding.common_causes:
            draws = self.random.standard_exponential(len(live))
            yield np.where(live, draws / float(event.rate), np.inf)
        if self.tests:
            times, _, lead_in = self.tests
            laps, index = self._next_test()
            period = times[-1] - (times[lead_in - 1] if lead_in else 0.0)
            yield times[index] + laps * period - self.clocks

    def _next_test(self) -> tuple[Integers, Integers]:
        assert self.tests
        cycle = len(self.tests.times) - self.tests.lead_in
        laps = np.maximum(self.tests_done - self.tests.lead_in, 0) // cycle
        return laps, self.tests_done - laps * cycle

    def _fire(self, events: Integers, entries: Integers) -> Mask:
        """Let each run's next event happen, and return the clocks that start afresh."""
        encoding, codes, count = self.encoding, self.codes.copy(), len(self.encoding.leaves)
        runs = np.flatnonzero(events < count)
        leaves = events[runs]
        entry = entries[leaves, runs]
        moves = encoding.moves.first[entry]
        if self.shares.shape[1] > 1:
            draws = self.random.random(len(runs)) * self.totals[entry]
            moves = moves + (self.shares[entry] <= draws[:, None]).sum(axis=1)
        codes[leaves, runs] = encoding.moves.target[moves]
        for number, event in enumerate(encoding.common_causes, count):
            hit = events == number
            codes[:, hit] = rules.after_common_cause(
                encoding, codes[:, hit], entries[:, hit] % len(Mode), event
            )
        if self.tests:
            due = events == count + len(encoding.common_causes)
            which = np.array(self.tests.leaves)[self._next_test()[1][due]].T
            codes[:, due] = rules.after_test(encoding, codes[:, due], which)
            self.tests_done += due
        codes = self._settled(codes)
        renewed = codes[:count] != self.codes[:count]
        renewed[leaves, runs] = True
        self.codes = codes
        return np.asarray(renewed)

    def _settled(self, codes: Integers) -> Integers:
        batch = rules.eliminate_vanishing(self.encoding, Batch.of(codes), self._draw)
        if batch.codes is not codes:
            codes[:, batch.origin] = batch.codes
        return codes

    def _draw(self, batch: Batch, row: int, chosen: Mask, outcomes: Outcomes) -> Batch:
        probabilities, codes = np.array(outcomes, dtype=float).T
        picks = self.random.choice(
            codes, np.count_nonzero(chosen), p=probabilities / probabilities.sum()
        )
        batch.codes[row, chosen] = picks
        return batch
