"""The features of block diagrams, in the sets from which each method lists what it supports.

A feature is a kind of model, such as "Standby", or a field that is not at its default, such as
"Unit.overhaul". A feature that only the simulator supports needs no entry here: every other method
declines it by name. Once another method supports it, give it a new set. Adding it to an existing
set would claim support for it on behalf of every method that uses that set.
"""

from markovsd._common.errors import SolverError
from markovsd._common.model import Model


def named(**fields_by_kind: str) -> frozenset[str]:
    """Return the features of some kinds of model, each with some of its fields."""
    fields = (f"{kind}.{name}" for kind, names in fields_by_kind.items() for name in names.split())
    return frozenset([*fields_by_kind, *fields])


GROUPS = named(System="", Series="", Parallel="", KOutOfN="")
NETWORKS = named(Network="")
LIFETIMES = named(Unit="failure duty_cycle age")
INITIAL_FAILURES = named(Unit="reliability")
SPARE_UNITS = named(Unit="dormant start_probability places")  # these act only in a Standby
CAPACITIES = named(Unit="capacity", System="demand", Demand="durations")
COSTS = named(Unit="repair_cost", System="downtime_cost")
REPAIRS = named(Unit="repair crew", System="crews policy")
PROOF_TESTS = named(Unit="test", ProofTest="first coverage diagnostic_coverage left_continuous")
OVERHAULS = named(Unit="overhaul", Overhaul="age every first duration cost")
STANDBY = named(
    Standby="k switch monitored switch_back",
    Switch="probability failure repair restarts restart_probability",
)
PART_LOAD = named(Standby="needed")
SWITCH_DELAYS = named(Switch="delay")
LOAD_SHARING = named(LoadSharing="k loads exponent")
RIDE_THROUGH = named(RideThrough="")
SUBSYSTEMS = named(Subsystem="places")
COMMON_CAUSES = named(System="common_causes", CommonCause="")
SPARE_PARTS = named(System="spare_parts", SpareParts="")
SUSPENSION = named(System="suspend_when_down")

# Units that age by themselves and stay failed, in any structure.
STATIC = GROUPS | NETWORKS | LIFETIMES | INITIAL_FAILURES | SPARE_UNITS | CAPACITIES | COSTS
# All that a chain holds when its times are exponential, with no calendar.
MARKOVIAN = (
    (STATIC | REPAIRS | SUBSYSTEMS)
    | (STANDBY | PART_LOAD | SWITCH_DELAYS | LOAD_SHARING | RIDE_THROUGH)
    | (COMMON_CAUSES | SPARE_PARTS | SUSPENSION)
)


def unsupported(model: Model, supported: frozenset[str]) -> str:
    """Return the names of a model's features that are not supported, which is empty if all are."""
    others = model.features - supported
    # A kind of model stands for its fields.
    return ", ".join(sorted(name for name in others if name.rpartition(".")[0] not in others))


def require(model: Model, supported: frozenset[str], method: str) -> None:
    """Reject a model with a feature that a method does not support."""
    if names := unsupported(model, supported):
        raise SolverError(f"{method} does not support {names}; ask for a measure, which simulates")
