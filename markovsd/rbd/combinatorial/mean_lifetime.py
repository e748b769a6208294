"""The MTTF of a block diagram that is solved in modules: the integral of its reliability."""

import math

import numpy as np

from markovsd._common import error_estimates
from markovsd._common.arrays import Floats
from markovsd._common.errors import SolverError
from markovsd.distributions.phases import PhaseTypeExpansion
from markovsd.rbd.combinatorial import integrals
from markovsd.rbd.combinatorial.basic_modules import BasicModule, ClockedModule
from markovsd.rbd.combinatorial.decomposition import ModularDecomposition
from markovsd.rbd.combinatorial.dynamic_groups import with_starts_as_initial_failures
from markovsd.rbd.combinatorial.modules import Mixture, Module
from markovsd.rbd.model import features
from markovsd.rbd.model.dynamic import Standby
from markovsd.rbd.model.groups import Group
from markovsd.rbd.model.system import System
from markovsd.rbd.structure.schedule import common_period
from markovsd.solvers.numerics.quadrature import running_integral
from markovsd.solvers.regenerative import embedded
from markovsd.solvers.transient.problem import Options

PROBES = 8  # times tried at once in the search for the upper limit of the integral
LAST_HAZARD = 35.0  # cumulative, by which most integrals end; a tail far beyond it is costly
LATEST = 1e280  # leaves room for products of times below the largest float
POWER_LAW = 1e60  # times the slowest scale, by which a heavy tail follows a power of time
POWER_ROUNDING = 1e-11  # of a tail's measured power, within which its moment is infinite
FIRST_CYCLES = 32  # of the proof tests, which are integrated one by one
TAIL_MARGIN = 1000  # the neglected tail is only estimated, so it stays far below the tolerance
SAMPLED = 14  # cycles, in each run of later ones
# The features of a system whose MTTF may be a sum. Crews and suspension have no effect there.
SUMMABLE = features.STATIC | features.STANDBY | features.REPAIRS | features.SUSPENSION
SUMMABLE -= {"System.demand"}


class ColdStandby(BasicModule):
    """A cold standby group whose MTTF is asked for. It has no curve: see `cold_standby_mttf`."""

    method = "the sum of the members' mean lifetimes"

    def __init__(self, group: Standby) -> None:
        self.group, self.title = group, group.outline(1)


def cold_standby(system: System, options: Options) -> ColdStandby | None:
    """Return a system as one cold standby group, if its members' lifetimes follow one another.

    That needs one running member, no repair and no shared unit. Groups that only wrap the
    standby group are skipped. A method that the user names solves a chain instead.
    """
    block = system.block
    while len(block.members) == 1 and not block.has_state and isinstance(block, Group):
        block = block.members[0]
    if options.method != "auto" or not (isinstance(block, Standby) and system.features <= SUMMABLE):
        return None
    disjoint = sum(len(member.leaves) for member in block.blocks) == len(block.leaves)
    static = all(member.is_static for member in block.blocks)
    return ColdStandby(block) if block.k == 1 and block.is_cold and disjoint and static else None


def cold_standby_mttf(group: Standby, tolerance: float) -> float:
    """Return the sum of the members' MTTFs, each weighted by the probability that it is called.

    A spare that has failed at time zero is skipped, and needs no further request to the switch.
    """
    unused, options = PhaseTypeExpansion(1), Options(tolerance=tolerance)  # no chain is built
    granted, called, total = float(group.request_probabilities[0]), 1.0, 0.0
    for place, member in enumerate(with_starts_as_initial_failures(group).blocks):
        module = ModularDecomposition(System(member), "first_passage", unused, options).whole()
        if called:
            total += called * mean_lifetime(module, tolerance)
        failed = float(module.probabilities(np.zeros(1))[1, 0]) if place else 0.0
        called *= failed + (1 - failed) * granted
    return total


def mean_lifetime(module: Module, tolerance: float, order: int = 1) -> float:
    """Return the MTTF, or a higher moment. It is inf only by the structure or a heavy tail."""
    if isinstance(module, ColdStandby):
        return cold_standby_mttf(module.group, tolerance)
    if isinstance(module, ClockedModule):
        return embedded.time_to_failure(module.chain.until_failure(), tolerance, order)
    if isinstance(module, Mixture):  # whose shorter lifetimes need not be followed to the longest
        pairs = zip(module.weights.tolist(), module.children, strict=True)
        return float(sum(w * mean_lifetime(child, tolerance, order) for w, child in pairs if w))
    if module.may_never_fail():
        return math.inf
    if not module.scales:
        return 0.0
    end, beyond = _integration_limit(module, tolerance, order)
    if beyond == math.inf:
        return beyond

    def integrand(times: Floats) -> Floats:
        return np.asarray(order * times ** (order - 1) * module.probabilities(times)[0])

    period = _period(module)
    first = end if end <= 2 * FIRST_CYCLES * period else FIRST_CYCLES * period
    up_time = integrals.totals(module, integrand, np.array([first]), tolerance)[0, 0]
    if first < end:
        up_time += _later_cycles(module, integrand, math.ceil(end / period), tolerance, up_time)
    return float(up_time + beyond)


def _period(module: Module) -> float:
    try:
        return common_period(module.periods) if module.periods else math.inf
    except SolverError:  # the tests have no common cycle, so no cycle can be skipped
        return math.inf


def _integration_limit(module: Module, tolerance: float, order: int) -> tuple[float, float]:
    """Return a time up to which to integrate, and the integral beyond that time."""
    first, slowest, up_time = min(module.scales), max(module.scales), 0.0
    count, power = 4, math.nan  # most lifetimes end within these, and far tails are costly
    while first < LATEST ** (1 / order):
        times = first * integrals.RATIO ** np.arange(count)
        with error_estimates.gathered():  # a probe's own error does not matter
            cumulative_hazards = module.at(times).cumulative_hazard
        rest = times**order * np.exp(-cumulative_hazards)
        up_time = max(up_time, float(rest.max()))
        over = (rest <= tolerance / TAIL_MARGIN * up_time) & (np.arange(count) >= rest.argmax())
        if over.any():
            return float(times[over.argmax()]), 0.0
        # In a heavy tail the reliability falls as a power of time, whose integral is known.
        rise = cumulative_hazards[-1] - cumulative_hazards[0]
        earlier, power = power, rise / math.log(times[-1] / times[0])
        constant = power > 0 and math.isclose(power, earlier, rel_tol=1e-12)
        if first > POWER_LAW * slowest and constant:
            is_finite = power > order + POWER_ROUNDING
            beyond = order * rest[-1] / (power - order) if is_finite else math.inf
            return float(times[-1]), beyond
        first, count = times[-1] * integrals.RATIO, _probes(float(cumulative_hazards[-1]))
    raise SolverError(
        f"the system is sure to fail, but may last beyond t={LATEST:g}; "
        "ask for the unreliability at a time"
    )


def _probes(cumulative_hazard: float) -> int:
    """Return how many later times to try: those that a constant hazard would need to reach."""
    if not 0 < cumulative_hazard < LAST_HAZARD:
        return PROBES
    steps = math.log(LAST_HAZARD, integrals.RATIO) - math.log(cumulative_hazard, integrals.RATIO)
    return min(max(math.ceil(steps), 2), PROBES)


def _later_cycles(
    module: Module, integrand: integrals.Function, end: int, tolerance: float, up_time: float
) -> float:
    """Return the mean up time in the cycles from FIRST_CYCLES up to `end`.

    That changes smoothly from cycle to cycle. So a run of cycles is summed from a polynomial
    through a few of them, and split until the polynomial's last terms do not matter.
    """
    period = _period(module)
    start = FIRST_CYCLES * period
    knots = integrals.first_knots(module, start + period) - start
    knots = np.union1d(np.clip(knots, 0, period), [period])
    shares = (1 - np.cos(np.linspace(0, math.pi, SAMPLED))) / 2
    doublings = range(math.ceil(math.log2(end / FIRST_CYCLES)))
    runs = [(FIRST_CYCLES * 2.0**n, FIRST_CYCLES * 2.0**n) for n in doublings]  # first, length
    total = 0.0
    while runs:
        cycles = np.array([first + np.round(shares * (length - 1)) for first, length in runs])

        def in_each_cycle(offsets: Floats, cycles: Floats = cycles) -> Floats:
            times = np.add.outer(offsets, period * cycles.ravel())
            return np.asarray(integrand(times.ravel()).reshape(times.shape))

        sums, error = running_integral(in_each_cycle, knots, tolerance, up_time / end)
        error_estimates.note(error, "the integral over time does not converge")
        amounts, pending = sums[-1].reshape(cycles.shape), []
        scale = up_time + total + amounts.min(axis=1) @ [length for _, length in runs]
        for (first, length), sampled, values in zip(runs, cycles, amounts, strict=True):
            fine, change = _sum_over(sampled - first, values, length)
            if change <= tolerance / 100 * scale:
                total += fine
            else:
                pending += [(first, length / 2), (first + length / 2, length / 2)]
        runs = pending
    return total


def _sum_over(cycles: Floats, values: Floats, length: float) -> tuple[float, float]:
    """Return the sum from 0 to `length` - 1 of what is known at some cycles, and its error."""
    cycles, distinct = np.unique(cycles, return_index=True)
    values = values[distinct]
    if len(cycles) == length:
        return float(values.sum()), 0.0
    # Gram's polynomials are orthogonal over the cycles, so all but the first sum to zero.
    places = (2 * cycles + 1) / length - 1
    basis = [np.ones_like(places), places]
    for n in range(1, len(places) - 1):
        lag = n * (1 - (n / length) ** 2)
        basis.append(((2 * n + 1) * places * basis[-1] - lag * basis[-2]) / (n + 1))
    coefficients = np.linalg.solve(np.transpose(basis), values)
    last = np.abs(coefficients[-2:]) @ np.abs(basis[-2:]).max(axis=1)
    return float(length * coefficients[0]), float(length * last)
