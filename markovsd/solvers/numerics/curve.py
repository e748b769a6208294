"""The chance of being up, in a form that keeps the digits of both it and its complement."""

from typing import NamedTuple

import numpy as np

from markovsd._common.arrays import Floats, log

DEAD = 1e300  # the cumulative hazard of sure failure, finite so that it can be subtracted


class Curve(NamedTuple):
    """Minus the logarithm of the chance of being up, and the rate of failing given up.

    For a life these are the cumulative hazard and the hazard. A tiny cumulative hazard is the
    chance of being down, to all its digits; a huge one outlasts underflow.
    """

    cumulative_hazard: Floats
    hazard: Floats

    @classmethod
    def from_probabilities(cls, up: Floats, down: Floats, flow: Floats) -> "Curve":
        """Build a curve from whichever of the two chances is smaller."""
        with np.errstate(all="ignore"):
            cumulative_hazard = np.where(down < 0.5, -np.log1p(-down), -log(np.maximum(up, 0.0)))
            return cls(np.clip(cumulative_hazard, 0.0, DEAD), np.where(up > 0, flow / up, 0.0))

    @classmethod
    def from_logs(cls, log_up: Floats, log_down: Floats, hazard: Floats) -> "Curve":
        """Build a curve from the logarithms of the two chances."""
        rarely_down = -np.log1p(-np.exp(np.minimum(log_down, -0.7)))
        return cls(np.where(log_down < -0.7, rarely_down, np.minimum(-log_up, DEAD)), hazard)

    @property
    def up(self) -> Floats:
        """The chance of being up."""
        return np.exp(-self.cumulative_hazard)

    @property
    def down(self) -> Floats:
        """The chance of being down."""
        return -np.expm1(-self.cumulative_hazard)

    @property
    def flow(self) -> Floats:
        """The density of a life, or the failure frequency of what is repaired."""
        up = self.up
        return np.where(up > 0, self.hazard, 0.0) * up


def pivot(part: Curve, if_up: Curve, if_down: Curve) -> Curve:
    """Return the curve of a coherent system, from one part's and the system's given that part.

    This is Shannon's expansion, R = r R_up + (1 - r) R_down, rearranged for cumulative hazards.
    """
    with np.errstate(all="ignore"):
        gap = np.maximum(if_down.cumulative_hazard - if_up.cumulative_hazard, 0.0)
        decisive, down = -np.expm1(-gap), part.down
        fatal, bypass = down * decisive, gap - np.log(down)
        odds = np.exp(-np.abs(part.cumulative_hazard - bypass))  # of the less likely way to be up
        loss = np.where(
            fatal < 0.5,
            -np.log1p(-fatal),
            np.minimum(part.cumulative_hazard, bypass) - np.log1p(odds),
        )
        through = if_up.hazard + part.hazard * decisive
        hazard = np.where(
            part.cumulative_hazard < bypass,
            through + odds * if_down.hazard,
            odds * through + if_down.hazard,
        )
        return Curve(if_up.cumulative_hazard + loss, hazard / (1 + odds))
