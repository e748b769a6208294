"""The probability of being up, in a form that keeps both it and its complement accurate."""

from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats, log

CERTAIN_FAILURE = 1e300  # its cumulative hazard, which is finite so that it can be subtracted
LOG_HALF = -0.7  # about log(1/2): the smaller of up and down is the accurate one


class Curve(NamedTuple):
    """Minus the logarithm of the probability of being up, and the failure rate given up.

    For a lifetime these are the cumulative hazard and the hazard. A tiny cumulative hazard equals
    the probability of being down, to full precision. A huge one stays valid where the probability
    of being up underflows.
    """

    cumulative_hazard: Floats
    hazard: Floats

    @classmethod
    def from_probabilities(cls, up: Floats, down: Floats, flow: Floats) -> "Curve":
        """Build a curve from whichever of the two probabilities is smaller."""
        with np.errstate(all="ignore"):
            cumulative_hazard = np.where(down < 0.5, -np.log1p(-down), -log(np.maximum(up, 0.0)))
            hazard = np.where(up > 0, flow / up, 0.0)
            return cls(np.clip(cumulative_hazard, 0.0, CERTAIN_FAILURE), hazard)

    @classmethod
    def from_logs(cls, log_up: Floats, log_down: Floats, hazard: Floats) -> "Curve":
        """Build a curve from the logarithms of the two probabilities."""
        rarely_down = -np.log1p(-np.exp(np.minimum(log_down, LOG_HALF)))
        often_down = np.minimum(-log_up, CERTAIN_FAILURE)
        return cls(np.where(log_down < LOG_HALF, rarely_down, often_down), hazard)

    @property
    def up(self) -> Floats:
        """The probability of being up."""
        return np.exp(-self.cumulative_hazard)

    @property
    def down(self) -> Floats:
        """The probability of being down."""
        return -np.expm1(-self.cumulative_hazard)

    @property
    def flow(self) -> Floats:
        """The density of a lifetime, or the failure frequency of a repairable item."""
        up = self.up
        return np.where(up > 0, self.hazard, 0.0) * up


def pivot(part: Curve, if_up: Curve, if_down: Curve) -> Curve:
    """Return a coherent system's curve, from a part's curve and the system's given that part.

    This is Shannon's expansion, R = r R_up + (1 - r) R_down, rearranged for cumulative hazards.
    """
    with np.errstate(all="ignore"):
        gap = np.maximum(if_down.cumulative_hazard - if_up.cumulative_hazard, 0.0)
        criticality, down = -np.expm1(-gap), part.down
        failure_share, bypass = down * criticality, gap - np.log(down)
        odds = np.exp(-np.abs(part.cumulative_hazard - bypass))  # of the less likely way to be up
        loss = np.where(
            failure_share < 0.5,
            -np.log1p(-failure_share),
            np.minimum(part.cumulative_hazard, bypass) - np.log1p(odds),
        )
        hazard_via_part = if_up.hazard + part.hazard * criticality
        hazard = np.where(
            part.cumulative_hazard < bypass,
            hazard_via_part + odds * if_down.hazard,
            odds * hazard_via_part + if_down.hazard,
        )
        return Curve(if_up.cumulative_hazard + loss, hazard / (1 + odds))
