"""The stocks, flows and auxiliaries of a stock-flow model over time."""

from collections.abc import Callable, Iterable, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common.arrays import Floats
from markovsd._common.errors import unknown
from markovsd.analysis.results.solution import MOST_LINES, Solution
from markovsd.markov.core import StateSpace
from markovsd.stockflow.equations import folded

if TYPE_CHECKING:
    import pandas as pd


class Levels(Solution):
    """A solution whose states are stocks, and whose probabilities are their levels.

    The other variables and Euler's error are computed when first asked for, since a sweep needs
    neither, and the error costs a hundred times as much as the steps.
    """

    _find_variables: Callable[[], Mapping[str, Floats]]
    _find_error: Callable[[], float]
    _quantity, _parts = "level", "stocks"

    def __init__(
        self,
        levels: Floats,
        space: StateSpace,
        sides: dict[str, Floats],
        given: Floats,
        method: str,
        variables: Callable[[], Mapping[str, Floats]],
        error: Callable[[], float],
    ) -> None:
        vars(self).update(probabilities=levels, _space=space, _sides=sides, method=method)
        vars(self).update(times=given.ravel(), _scalar=not given.ndim)
        vars(self).update(_find_variables=variables, _find_error=error)

    @cached_property
    def error(self) -> float:
        """An estimate of the largest error of any level."""
        return self._find_error()

    @cached_property
    def variables(self) -> Mapping[str, Floats]:
        """The flows, auxiliaries and parameters."""
        return self._find_variables()

    @property
    def up(self) -> Floats:
        """The probability of being up, for the stocks of a chain."""
        return self._sides["up"] if self._sides else self.probability_of("up")

    @property
    def down(self) -> Floats:
        """The probability of being down, for the stocks of a chain."""
        return self._sides["down"] if self._sides else self.probability_of("down")

    def __contains__(self, key: object) -> bool:
        is_name = isinstance(key, str)
        return super().__contains__(key) or (is_name and folded(key) in self._spellings)

    @cached_property
    def _spellings(self) -> dict[str, Any]:
        return {folded(name): name for name in reversed([*self.states, *self.variables])}

    def probability_of(self, key: Any) -> Floats:
        """Return a variable, or the sum of a list of them."""
        if super().__contains__(key):
            return super().probability_of(key)
        if isinstance(key, list | tuple | set):
            return sum(map(self.probability_of, key), np.zeros(len(self.times)))
        if isinstance(key, str) and key in self.variables:
            return self.variables[key]
        if folded(key) not in self._spellings:
            raise unknown("variable", key, self._spellings.values())
        return self.probability_of(self._spellings[folded(key)])

    def series(self, keys: Iterable[Any] | None, most: int = MOST_LINES) -> dict[str, Floats]:
        """Return the variables asked for, or else the largest stocks."""
        names = list(self.states or self.variables)
        peaks = {name: np.abs(self.probability_of(name)).max(initial=0) for name in names}
        largest = set(sorted(names, key=lambda name: -peaks[name])[:most])
        return super().series([name for name in names if name in largest] if keys is None else keys)

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each time, and a column for each stock and each other variable."""
        import pandas as pd

        names = pd.Index([*self.states, *self.variables], name="variable", tupleize_cols=False)
        table = np.column_stack([self.probabilities, *self.variables.values()])
        return pd.DataFrame(table, pd.Index(self.times, name="t"), names)
