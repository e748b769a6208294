"""What the reader and the writer of TOML models agree on."""

from typing import Any

from markovsd.distributions.lifetimes import (
    Exponential,
    Fixed,
    Gamma,
    Lognormal,
    Normal,
    PhaseType,
    Weibull,
)
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby
from markovsd.rbd.model.groups import KOutOfN, Parallel, Series
from markovsd.rbd.model.network import Network

FORMAT = 1
BLOCKS: dict[str, Any] = {
    "series": Series,
    "parallel": Parallel,
    "k_out_of_n": KOutOfN,
    "standby": Standby,
    "load_sharing": LoadSharing,
    "network": Network,
    "ride_through": RideThrough,
}
LIFETIMES: dict[str, Any] = {
    "exponential": Exponential,
    "weibull": Weibull,
    "normal": Normal,
    "lognormal": Lognormal,
    "gamma": Gamma,
    "fixed": Fixed,
    "phase_type": PhaseType,
}
SCIPY = "scipy."  # before the name of any other distribution
# The keys that take a lifetime.
TIMES = ("failure", "repair", "dormant", "delay", "duration", "age", "lead_time", "time")
