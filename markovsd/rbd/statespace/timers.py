"""The timers of a system, each as one more leaf of its states."""

from dataclasses import replace

from markovsd._common.text.names import unused
from markovsd.distributions.phases import PhaseTypeExpansion, joined
from markovsd.distributions.standard_form import TimeDistribution, of_time
from markovsd.rbd.model.block import Block, Leaf, handler
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.rbd.statespace.automata import EXPIRED, STOPPED, Automaton, timer_automaton
from markovsd.rbd.statespace.nodes import NODES


class Timers:
    """Adds a placeholder to `leaves` for each timer, and keeps their rows and automata."""

    def __init__(self, system: System, expansion: PhaseTypeExpansion, leaves: list[Leaf]) -> None:
        self._leaves, self._taken = leaves, {leaf.name for leaf in leaves}
        self.automata: dict[int, Automaton] = {}
        self.ages: dict[int, int] = {}  # by the row of a unit that is overhauled by age
        self.of_blocks: dict[Block, tuple[int, ...]] = {}
        self.orders: list[list[int]] = []  # for each store, as many as can be on their way

        def stopped(distribution: TimeDistribution, ending: int) -> Automaton:
            phases = expansion.time(distribution)
            return replace(timer_automaton(phases, phases, ending), start=STOPPED)

        for row, leaf in enumerate(list(leaves)):
            for unit in leaf.own_units:
                if unit.overhaul and unit.overhaul.age:
                    self.ages[row] = self._add(f"age of {unit.name}", _age(unit, expansion))
        for block in dict.fromkeys(block for block in system.block.walk() if block.has_state):
            words = handler(NODES, block, "the conversion to a chain").timer_names(block)
            names = (f"{word} of {next(iter(block.leaves))}" for word in words)
            rows = (self._add(name, stopped(block.own_times[0], EXPIRED)) for name in names)
            self.of_blocks[block] = tuple(rows)
        for store in system.spare_parts:
            automaton = stopped(of_time(store.lead_time), STOPPED)
            numbers = range(1, store.stock + len(store.units) + 1)
            names = (f"order {number} for {store.units[0]}" for number in numbers)
            self.orders.append([self._add(name, automaton) for name in names])

    def _add(self, name: str, automaton: Automaton) -> int:
        self._leaves.append(Unit(unused(name, self._taken, "'"), failure=0))
        self._taken.add(self._leaves[-1].name)
        self.automata[len(self._leaves) - 1] = automaton
        return len(self._leaves) - 1


def _age(unit: Unit, expansion: PhaseTypeExpansion) -> Automaton:
    """Tabulate the running time until a unit's overhaul is due."""
    assert unit.overhaul
    distribution = of_time(unit.overhaul.age)
    first, later = joined(expansion.time(distribution, unit.age), expansion.time(distribution))
    return timer_automaton(first.scaled(unit.duty_cycle), later)
