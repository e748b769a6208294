"""Warn of input that is valid, but is ignored or probably means something else."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress

from markovsd._common.errors import ModelError, ModelWarning, SolverError, listing, quote, warn
from markovsd._common.fields import is_unstated
from markovsd.distributions.lifetimes import Lifetime
from markovsd.distributions.standard_form import StatedRate, lifetime
from markovsd.rbd.model import spares
from markovsd.rbd.model.block import Block
from markovsd.rbd.model.dynamic import Standby
from markovsd.rbd.model.system import System
from markovsd.rbd.model.units import Subsystem, Unit
from markovsd.rbd.structure.functions import possible_capacities
from markovsd.rbd.structure.levels import meets

# A rate is suspected to be a time if, read so, the lifetime is at least ORDINARY_RATIO repair
# times. Numbers up to LEAST_TIME are never suspected: rates of up to 2 an hour are common.
ORDINARY_RATIO, LEAST_TIME = 10.0, 2.0


def warn_of_likely_mistakes(system: System, until_failure: bool = False) -> None:
    """Warn of each likely mistake that can change the answer.

    With `until_failure`, only what happens up to the first system failure matters.
    """
    numeric, features = system.numeric, system.features
    messages = [*_unstated_places(system), *_unused_trades(system)]
    if "Unit.repair" in features:
        messages += [*_times_as_rates(system), *_interrupted_repairs(numeric, until_failure)]
    if "Standby" in features:
        messages += [*_worn_spares(numeric), *_tested_cold_spares(numeric)]
        messages += _dormant_times_as_rates(system)
    if "Unit.start_probability" in features:
        messages += [*_unused_starts(numeric), *_independent_starts(numeric)]
    if "Subsystem" in features:
        messages += shadowed_parameters(system.block, system.parameters)
    if system.suspend_when_down and not until_failure:
        messages += _suspended_production(numeric)
    for message in messages:
        warn(ModelWarning(message))


def _unstated_places(system: System) -> Iterator[str]:
    """Find a spare that would serve several groups at once."""
    if names := spares.spares_without_places(system.block):
        yield (
            f"{listing(names)} can serve several standby groups, and is taken to serve them all "
            "at once; give it places=1 if it can serve only one at a time, or else their number"
        )


def _unused_trades(system: System) -> Iterator[str]:
    """Find a trade that no unit names. A unit that names no trade has its own crew."""
    if isinstance(system.crews, dict):
        named = {unit.crew for unit in system.block.all_units}
        if unused := [trade for trade in system.crews if trade not in named]:
            yield f"no unit has the crew {listing(unused)}; give its units crew="


def _spare_units(groups: Iterable[Standby]) -> list[Unit]:
    return [unit for group in groups for member in group.spares for unit in member.all_units]


def _times_as_rates(system: System) -> Iterator[str]:
    """Find a plain number that is read as a rate, beside an argument that is a time."""
    units = [unit for unit in system.block.all_units if unit.repair and not unit.symbols]
    repairs = [unit for unit in units if _repair_is_a_time(unit)]
    failures = [unit for unit in units if _failure_is_a_time(unit)]
    for found, rate, mean in (repairs, "repair", "mttr"), (failures, "failure", "mttf"):
        if found:
            number = getattr(found[0], rate)
            yield (
                f"{listing(unit.name for unit in found)}: {rate}={number:g} is a rate, with a mean "
                f"time of {1 / number:.3g}; write {mean}={number:g} if it is the mean time, or "
                f"{rate}=Exponential(rate={number:g}) if the rate is meant"
            )


def _dormant_times_as_rates(system: System) -> Iterator[str]:
    units = (unit for unit in system.block.all_units if unit.dormant and not unit.symbols)
    bare = (unit for unit in units if unit.failure and _is_bare_number(unit.dormant, None))
    # As a rate it would be far above the running one, and as a time it is a longer lifetime.
    if found := [u for u in bare if u.dormant >= lifetime(u.failure).expectation() > LEAST_TIME]:
        yield (
            f"{listing(unit.name for unit in found)}: dormant={found[0].dormant:g} is a rate; "
            f"write dormant=Exponential(mean={found[0].dormant:g}) if it is the mean time"
        )


def _is_bare_number(rate: object, mean: object) -> bool:
    return mean is None and isinstance(rate, float) and not isinstance(rate, StatedRate)


def _repair_is_a_time(unit: Unit) -> bool:
    beside_a_time = unit.mttf is not None or isinstance(unit.failure, Lifetime)
    if not (beside_a_time and _is_bare_number(unit.repair, unit.mttr)):
        return False
    return bool(LEAST_TIME < unit.repair <= lifetime(unit.failure).expectation() / ORDINARY_RATIO)


def _failure_is_a_time(unit: Unit) -> bool:
    beside_a_time = unit.mttr is not None or isinstance(unit.repair, Lifetime)
    if not (beside_a_time and _is_bare_number(unit.failure, unit.mttf)):
        return False
    repair = lifetime(unit.repair).expectation()
    return bool(repair > 0 and unit.failure >= ORDINARY_RATIO * max(repair, 1 / repair))


def _worn_spares(system: System) -> Iterator[str]:
    """Find an ageing spare that gives its place back to an identical repaired unit."""
    names = []
    for group in system.block.blocks_of_kind(Standby):
        duty = (unit for member in group.blocks[: group.k] for unit in member.all_units)
        repaired = (unit.failure for unit in duty if unit.repair)
        wearing = {failure for failure in repaired if isinstance(failure, Lifetime)}
        waiting = _spare_units([group])
        if not group.states_switch_back:
            names += [u.name for u in waiting if u.failure in wearing and u.dormant != u.failure]
    if names:
        yield (
            f"{listing(names)}: this spare goes back to waiting, worn, when its twin is repaired. "
            "In textbooks it runs until it fails, which can change the MTTF a hundredfold; "
            "give Standby(..., switch_back=False) for that, or switch_back=True if this is meant. "
            "In an equipment list, add a column 'Switch back' with no or yes"
        )


def _interrupted_repairs(system: System, until_failure: bool) -> Iterator[str]:
    """Find identical redundant units, of which one preempts the repair of the other."""
    if not (is_unstated(system.policy) and system.short_of_crews):
        return
    for group in system.block.walk():
        members, needed = group.members, group.required
        if needed >= len(members):
            continue
        twins = defaultdict(list)
        for member in members:
            kinds = {(u.failure, u.repair, u.crew): u.name for u in member.all_units}
            for kind, name in kinds.items():
                twins[kind].append(name)
        for (_, repair, trade), names in twins.items():
            # Up to the first system failure, only so many can be in repair.
            in_repair = min(len(names), len(members) - needed * until_failure)
            if isinstance(repair, Lifetime) and 0 < system.queues.get(trade, 0) < in_repair:
                yield (
                    f"a failure of {quote(names[0])} interrupts the repair of {quote(names[-1])}, "
                    "by the default policy. In textbooks a repair is finished first; give "
                    "System(..., policy='fifo') for that, or policy='priority' if this is meant"
                )
                return


def _tested_cold_spares(system: System) -> Iterator[str]:
    units = _spare_units(system.block.blocks_of_kind(Standby))
    if names := [u.name for u in units if u.test and u.failure and u.dormant is None]:
        yield (
            f"{listing(dict.fromkeys(names))}: this spare is tested, but cannot fail while it "
            "waits; give it the rate of such failures as dormant=, or dormant=0 if there are none"
        )


def _unused_starts(system: System) -> Iterator[str]:
    units = (unit for unit in system.block.all_units if unit.start_probability < 1)
    groups = (group for group in system.block.blocks_of_kind(Standby) if group.spares)
    may_wait = {name for group in groups for name in group.leaves}
    if names := [unit.name for unit in units if unit.name not in may_wait]:
        yield (
            f"the start_probability of {listing(names)} is ignored, since only a unit that waits "
            "is ever started; make it a spare in a Standby, or give reliability= for one start"
        )


def _independent_starts(system: System) -> Iterator[str]:
    """Find spares with a common cause whose failures to start are still independent."""
    perfect = (g for g in system.block.blocks_of_kind(Standby) if not g.request_probabilities[1])
    starters = {unit.name for unit in _spare_units(perfect) if unit.start_probability < 1}
    for cause in system.common_causes:
        if cause.beta and len(names := [name for name in cause.units if name in starters]) > 1:
            yield (
                f"the common cause of {listing(names)} does not cover their failures to start, "
                "which stay independent; give their Standby a Switch(probability=) for the share "
                "of those that is common, and raise each start_probability by as much"
            )
            return


def shadowed_parameters(whole: Block, parameters: Mapping[str, float]) -> Iterator[str]:
    """Find a system's parameter that a subsystem's chain has too, with another value."""
    for leaf in whole.blocks_of_kind(Subsystem):
        inner = leaf.chain.parameters
        for name in (key for key, value in inner.items() if parameters.get(key, value) != value):
            yield (
                f"the system's parameter {name!r} does not reach subsystem {quote(leaf.name)}, "
                f"whose chain keeps its own; set that as {leaf.name + '.' + name!r}, or rename one"
            )


def _suspended_production(system: System) -> Iterator[str]:
    if system.demand is None:
        return
    produces = True  # if it has too many levels to list
    with suppress(SolverError, ModelError):
        levels = possible_capacities(system.block)
        produces = bool(((levels > 0) & ~meets(levels, max(system.demand.levels))).any())
    if produces:
        yield (
            "suspend_when_down stops all ageing while the demand is missed, even while the system "
            "still delivers a part of it; leave it out unless a shortfall stops the whole plant"
        )
