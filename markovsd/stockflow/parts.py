"""The flows and lookup tables of a stock-flow model."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

from markovsd._common import values
from markovsd._common.errors import ModelError, quote, unknown
from markovsd._common.model import Model
from markovsd.markov.transitions import Rate

KINDS = ("continuous", "extrapolate", "discrete")


class Flow(NamedTuple):
    """A flow of `rate` times the level of `source` into `target`, which is None for a cloud."""

    name: str
    source: Hashable
    target: Hashable
    rate: Rate


class FreeFlow(NamedTuple):
    """A flow of any amount from `source` into `target`, either of which is None for a cloud."""

    name: str
    source: Hashable
    target: Hashable
    flow: values.Value


@dataclass(frozen=True, repr=False)
class Lookup(Model):
    """A function given by points, which an equation calls by its name: a graphical function.

    Parameters
    ----------
    points : sequence of (x, y), or dict
        With x increasing.
    kind : {"continuous", "extrapolate", "discrete"}
        ``"continuous"`` interpolates linearly, and is constant beyond the points.
        ``"extrapolate"`` extends the first and the last line instead. ``"discrete"`` keeps each
        point's y until the next point.

    See Also
    --------
    StockFlow : The model whose equations call a lookup.

    Examples
    --------
    >>> msd.Lookup({0: 1.0, 10: 0.6}, kind="discrete").points
    ((0.0, 1.0), (10.0, 0.6))
    """

    points: tuple[tuple[float, float], ...]
    kind: str = "continuous"

    def __init__(
        self, points: Iterable[Any] | Mapping[float, float], kind: str = "continuous"
    ) -> None:
        try:
            given: Any = points.items() if hasattr(points, "items") else points
            pairs = [(x, y) for x, y in given]
        except (TypeError, ValueError):
            raise ModelError(f"the points must be pairs (x, y), not {quote(points)}") from None
        checked = tuple(
            (values.number(x, "each x", "finite"), values.number(y, "each y", "finite"))
            for x, y in pairs
        )
        if not checked:
            raise ModelError("a lookup needs at least one point")
        for (left, _), (right, _) in pairwise(checked):
            if right < left:
                raise ModelError(f"x must rise from point to point, but {right:g} follows {left:g}")
        if not isinstance(kind, str) or kind not in KINDS:
            raise unknown("kind of lookup", kind, KINDS)
        self._set(points=checked, kind=kind)

    def pieces(self) -> list[tuple[float, float, float]]:
        """Return x, y and the slope of the line before the first point, and from each point on."""
        slopes = [
            (y1 - y0) / (x1 - x0) if x1 > x0 and self.kind != "discrete" else 0.0
            for (x0, y0), (x1, y1) in pairwise(self.points)
        ]
        first, last = (slopes[0], slopes[-1]) if slopes and self.kind == "extrapolate" else (0, 0)
        starts = self.points[0], *self.points
        lines = zip(starts, [first, *slopes, last], strict=True)
        return [(*point, slope) for point, slope in lines]
