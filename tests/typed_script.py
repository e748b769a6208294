"""A user's script, which must pass ``mypy --strict``."""

from typing import TYPE_CHECKING, assert_type

import numpy as np
from numpy.typing import NDArray

import markovsd as msd

Array = NDArray[np.float64]


def duplicated(name: str, lifetime: msd.Lifetime) -> msd.Block:
    return msd.Parallel(msd.Unit(name, failure=lifetime, repair=0.1).copies(2))


plant = msd.System(msd.Series(duplicated("pump", msd.Exponential(mean=900))), crews=1)
assert_type(msd.reliability(plant, 100), float)
assert_type(msd.reliability(plant, [100, 200], age=5, tolerance=1e-6), Array)
assert_type(msd.hazard(plant, np.linspace(0, 9, 4)), Array)
assert_type(msd.unavailability(plant), float)
assert_type(msd.mean_availability(plant, range(3), method="ode"), Array)
assert_type(msd.expected_failures(msd.example("duplex"), np.int64(7)), float)
assert_type(msd.reliable_life(plant, 0.9), float)
assert_type(msd.mttf(msd.to_markov(plant)), float)
assert_type(plant.replace(crews=2), msd.System)
if TYPE_CHECKING:  # strict mode refuses an ignore that is not needed
    msd.reliability(plant, 100, tolerence=1e-6)  # type: ignore[call-overload]
