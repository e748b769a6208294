"""An answer with its interval, and how it was found."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

MEANINGS = {
    "exact": "exact, to the tolerance",
    "bounds": "proven bounds",
    "estimate": "an estimate of the error, not a bound",
    "statistical": "a 99 % confidence interval",
}


@dataclass(frozen=True, eq=False, repr=False)
class Explanation:
    """A measure's value and interval. Its text gives the parts, their methods and their sizes.

    Attributes
    ----------
    value, low, high : float or array
    basis : {"exact", "bounds", "estimate", "statistical"}
        The weakest that was used. Bounds are proven, and a statistical interval holds at 99 %.
    steps : tuple of str
        The parts, their methods and their sizes.
    labels : tuple
        For a table by unit or by level, those that its values belong to.
    declined : dict
        The reason of each route that declined the question, by the route's name.

    See Also
    --------
    explain : Any measure with its interval and its method.

    Examples
    --------
    >>> msd.explain(msd.example("standby-generator"), msd.mttf).basis
    'exact'
    """

    value: Any
    low: Any
    high: Any
    basis: str
    _measure: str
    steps: tuple[str, ...]
    labels: tuple[Any, ...] = ()
    declined: dict[str, str] = field(default_factory=dict)

    def __repr__(self) -> str:
        with np.printoptions(precision=10, threshold=6, edgeitems=2):
            ends = self.value, self.low, self.high
            value, low, high = (str(end) if np.ndim(end) else f"{end:.10g}" for end in ends)
        first = f"{self._measure} = {value}, from {low} to {high} ({MEANINGS[self.basis]})"
        return "\n  ".join([first, *self.steps, *reasons(self)])


def reasons(found: Explanation) -> list[str]:
    """Return a line for each route that declined."""
    return [f"declined by {route}: {reason}" for route, reason in found.declined.items()]
