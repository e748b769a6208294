"""The modelling assumptions behind the answers, for the features that a model has."""

from collections.abc import Iterator

from markovsd.analysis.routes.route import has_clocks
from markovsd.distributions.lifetimes import Lifetime
from markovsd.markov.chain import Chain
from markovsd.markov.core import Core
from markovsd.markov.phased import Phased
from markovsd.rbd.model.system import System

POLICIES = {
    "priority": "the units listed first go first, and may interrupt another's repair",
    "fifo": "repairs are taken in the order in which the failures were found",
    "shared": "the crews share their time evenly among the repairs",
}


def of(model: Chain | Phased | System) -> Iterator[str]:
    """Yield a sentence or two for each rule."""
    if isinstance(model, System):
        yield from _of_repairs(model.numeric)
        yield from _of_groups(model.numeric)
        return
    if has_clocks(model):
        yield from _of_clocks(model.core)
    else:
        yield "What happens next depends only on the present state and the time."
    yield "A failure is a transition from an up state to a down state."
    if isinstance(model, Phased):
        yield "The state carries over from phase to phase, except for the moves that are listed."


def _of_clocks(core: Core) -> Iterator[str]:
    """Yield the rules for the edges that have a time."""
    times = core.clocked.times
    yield (
        "What happens next depends on the present state, the time, and how long the state's clocks "
        "have run. The clocks draw their times independently, and all start afresh at time zero."
    )
    yield "A state is left by whichever of its rates and clocks fires first."
    if any(edge.clock is not None for edge in core.timed):
        yield (
            "A named clock keeps running while the chain moves among the states that have it. It "
            "starts afresh after it fires, and on entry from a state that does not have it."
        )
    if any(edge.clock is None for edge in core.timed):
        yield "A clock with no name starts afresh at each entry to its state."
    if any(edge.share != 1 for edge in core.timed):
        yield "When a clock fires, the probabilities of its edges choose the next state."
    if any(edge.source == edge.target for edge in core.timed):
        yield "A timed edge from a state to itself restarts only its own clock."
    if sum(isinstance(time, float) for time in times) > 1:
        yield "Fixed times that end together fire in the order in which their edges are listed."
    if 0 in times:
        yield "A state with a time of zero is left at once, so it has no probability."


def _of_repairs(system: System) -> Iterator[str]:
    """Yield the rules for failures, repairs and preventive maintenance."""
    units = system.block.all_units
    yield "Units fail independently, except as stated here. A name is one physical unit."
    if any(unit.failure and not isinstance(unit.failure, Lifetime) for unit in units):
        yield "A rate or an MTTF is constant: the unit does not wear. An MTBF counts as the MTTF."
    if system.common_causes:
        yield (
            "A common cause takes the share beta of its units' smallest failure rate or "
            "probability, and fails them all at once."
        )
    if any(unit.repair for unit in units):
        yield "A repair leaves a unit as good as new."
        if system.short_of_crews:
            yield f"Each repair needs one crew; {POLICIES[system.policy]}."
        else:
            yield "No repair waits for a crew."
    if system.block.recovers:
        if system.suspend_when_down:
            yield "Nothing ages or fails while the system is down."
        else:
            yield "Units go on ageing and failing while the system is down."
    if lost := sum(bool(unit.failure) and not unit.recovers for unit in units):
        yield f"A unit with no repair stays failed. That is {lost:,} of the {len(units):,}."
    if system.spare_parts:
        yield "A failure takes a spare part and orders one. With none in stock, the repair waits."
    if any(unit.test for unit in units):
        yield (
            "A tested unit's failure stays hidden until diagnostics or a test that covers it finds "
            "it. A test takes no time, and a failure beyond every test's coverage is never found."
        )
    if any(unit.overhaul for unit in units):
        yield (
            "An overhaul (preventive maintenance) leaves a unit as good as new, and takes no crew. "
            "Its outage counts as down time, but not as a failure."
        )


def _of_groups(system: System) -> Iterator[str]:
    """Yield the rules of standby, load and capacity."""
    if system.block.in_standby:
        yield (
            "A waiting spare cannot fail unless it has a dormant lifetime. It always takes over at "
            "once, unless a switch or a start probability says otherwise."
        )
        if any(getattr(block, "switch_back", False) for block in system.block.walk()):
            yield "A repaired duty unit takes its place back, unless its group says otherwise."
    if "LoadSharing" in system.features:
        yield "The members of a load-sharing group age faster as fewer of them work."
    if "RideThrough" in system.features:
        yield "A ride-through lasts until its block is down for its time. It refills at once."
    if system.demand is not None:
        yield (
            "The system is up while it meets the demand. A series delivers the least of its "
            "members. Any other group delivers the sum of those that run, or nothing if they are "
            "fewer than it needs."
        )
