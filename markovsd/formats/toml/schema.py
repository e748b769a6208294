"""What the reader and the writer of TOML models agree on."""

from typing import Any

from markovsd.rbd.model import features
from markovsd.rbd.model.causes import CommonCause
from markovsd.rbd.model.dynamic import LoadSharing, RideThrough, Standby, Switch
from markovsd.rbd.model.groups import KOutOfN, Parallel, Series
from markovsd.rbd.model.maintenance import Overhaul, ProofTest, SpareParts
from markovsd.rbd.model.network import Network
from markovsd.rbd.model.system import Demand, System
from markovsd.rbd.model.units import Subsystem, Unit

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
# Every field of these classes is a key.
_CLASSES: list[Any] = [*BLOCKS.values(), Unit, Subsystem, ProofTest, Overhaul, Switch]
_CLASSES += [System, Demand, CommonCause, SpareParts]
SUPPORTS = features.named(
    **{kind.__name__: " ".join(kind.__dataclass_fields__) for kind in _CLASSES}
)
