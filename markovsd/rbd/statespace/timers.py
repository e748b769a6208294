"""The timers of a system, each as one more leaf of its states."""

from dataclasses import replace

from markovsd._common.names import unused
from markovsd.distributions.laws import Law, of_time
from markovsd.distributions.phases import PhaseTypeExpansion, joined
from markovsd.rbd.model.block import Block, Leaf, handler
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Unit
from markovsd.rbd.statespace.automata import RUNG, STOPPED, Automaton, timer_automaton
from markovsd.rbd.statespace.nodes import NODES


class Timers:
    """Adds to the `leaves` a stand-in for each timer, and keeps their rows and their automata."""

    def __init__(self, system: System, expansion: PhaseTypeExpansion, leaves: list[Leaf]) -> None:
        self._leaves, self._taken = leaves, {leaf.name for leaf in leaves}
        self.automata: dict[int, Automaton] = {}
        self.ages: dict[int, int] = {}  # by the row of a unit that is overhauled by age
        self.of_blocks: dict[Block, tuple[int, ...]] = {}
        self.orders: list[list[int]] = []  # for each store, as many as can be on their way

        def stopped(law: Law, ending: int) -> Automaton:
            phases = expansion.time(law)
            return replace(timer_automaton(phases, phases, ending), start=STOPPED)

        for row, leaf in enumerate(list(leaves)):
            for unit in leaf.own_units:
                if unit.overhaul and unit.overhaul.age:
                    self.ages[row] = self._add(f"age of {unit.name}", _age(unit, expansion))
        for block in dict.fromkeys(block for block in system.block.walk() if block.has_state):
            words = handler(NODES, block, "the conversion to a chain").timer_names(block)
            self.of_blocks[block] = tuple(
                self._add(
                    f"{word} of {next(iter(block.leaves))}", stopped(block.own_times[0], RUNG)
                )
                for word in words
            )
        for store in system.spare_parts:
            automaton = stopped(of_time(store.lead_time), STOPPED)
            numbers = range(1, store.stock + len(store.units) + 1)
            self.orders.append(
                [self._add(f"order {n} for {store.units[0]}", automaton) for n in numbers]
            )

    def _add(self, name: str, automaton: Automaton) -> int:
        self._leaves.append(Unit(unused(name, self._taken, "'"), failure=0))
        self._taken.add(self._leaves[-1].name)
        self.automata[len(self._leaves) - 1] = automaton
        return len(self._leaves) - 1


def _age(unit: Unit, expansion: PhaseTypeExpansion) -> Automaton:
    """Tabulate the running time until a unit's overhaul is due."""
    assert unit.overhaul
    law = of_time(unit.overhaul.age)
    first, later = joined(expansion.time(law, unit.age), expansion.time(law))
    return timer_automaton(first.scaled(unit.duty_cycle), later)
