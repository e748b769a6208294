"""One function of a BDD as arrays, and the probabilities that are computed from it."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from markovsd._common.arrays import Floats, Integers, Mask

BOTTOM = 2**31 - 1  # the variable of the two terminal nodes


@dataclass(frozen=True, eq=False)
class NodeTable:
    """Each node's variable and its two branches. Rows 0 and 1 are false and true."""

    variables: Integers
    highs: Integers
    lows: Integers
    root: int

    @classmethod
    def of(cls, inner: Integers, root: int) -> "NodeTable":
        """Sort rows of a variable, a high and a low branch, which are numbered from 2."""
        variables, highs, lows = np.vstack([[[BOTTOM, 0, 0], [BOTTOM, 1, 1]], inner]).T
        order = np.argsort(-variables, kind="stable")
        places = np.empty_like(order)
        places[order] = np.arange(len(order))
        return cls(variables[order], places[highs[order]], places[lows[order]], int(places[root]))

    def __len__(self) -> int:
        return len(self.variables)

    @cached_property
    def levels(self) -> list[tuple[int, slice]]:
        """Each variable from the bottom up, with its rows."""
        starts = [*(np.flatnonzero(np.diff(self.variables)) + 1).tolist(), len(self)]
        return [(int(self.variables[first]), slice(first, end)) for first, end in pairwise(starts)]

    def probabilities(self, up: Floats, down: Floats, of: int = 1) -> Floats:
        """Return the probability that each node has the value `of`, given the variables'."""
        found = np.zeros((len(self), *up.shape[1:]))
        found[of] = 1.0
        for variable, rows in self.levels:
            high, low = found[self.highs[rows]], found[self.lows[rows]]
            found[rows] = up[variable] * high + down[variable] * low
        return found

    def influences(self, up: Floats, down: Floats) -> tuple[Floats, Floats]:
        """Return for each variable the probability that it is critical (Birnbaum importance).

        Also return the probability that the function is false although the variable is true.

        Both come from one pass up and one down (Dutuit and Rauzy 2001, "Efficient algorithms to
        assess component and gate importance in fault tree analysis", Reliab. Eng. Syst. Saf. 72).
        """
        false = self.probabilities(up, down, 0)
        gaps = self._gaps(up, down, false)
        critical, down_anyway = np.zeros((2, *up.shape))
        reach = np.zeros_like(false)
        reach[self.root] = 1.0
        levels = dict(self.levels)
        # The probability of the paths to false, by their next variable; the last is for terminals.
        passing = np.zeros((len(up) + 1, *up.shape[1:]))
        passing[min(self.variables[self.root], len(up))] = false[self.root]
        for variable in range(len(up)):
            down_anyway[variable] = passing[variable + 1 :].sum(axis=0)
            if (rows := levels.get(variable)) is None:
                continue
            critical[variable] = (reach[rows] * gaps[rows]).sum(axis=0)
            down_anyway[variable] += (reach[rows] * false[self.highs[rows]]).sum(axis=0)
            for branches, probability in (self.highs[rows], up), (self.lows[rows], down):
                taken = reach[rows] * probability[variable]
                np.add.at(reach, branches, taken)
                ends = np.minimum(self.variables[branches], len(up))
                np.add.at(passing, ends, taken * false[branches])
        return critical, down_anyway

    def _gaps(self, up: Floats, down: Floats, false: Floats) -> Floats:
        """Return the probability that each node's high branch is true and its low one is not.

        A difference of probabilities would cancel, so the pairs of nodes are expanded in turn.
        """
        size, true = len(self), self.probabilities(up, down)
        waiting: dict[int, list[Integers]] = defaultdict(list)

        def is_open(high: Integers, low: Integers) -> Mask:
            return np.asarray((high != low) & (high > 1) & (low > 1))

        def queue(high: Integers, low: Integers) -> None:
            chosen = is_open(high, low)
            high, low = high[chosen], low[chosen]
            tops = np.minimum(self.variables[high], self.variables[low])
            for top in np.unique(tops).tolist():
                waiting[top].append((high * size + low)[tops == top])

        queue(self.highs, self.lows)
        steps = []
        for variable, _ in reversed(self.levels):
            if variable in waiting:
                keys = np.unique(np.concatenate(waiting.pop(variable)))
                pair = np.array(np.divmod(keys, size))
                here = self.variables[pair] == variable
                branches = [np.where(here, side[pair], pair) for side in (self.highs, self.lows)]
                queue(*np.hstack(branches))
                steps.append((variable, keys, branches))
        known = np.sort(np.concatenate([[size * size], *(keys for _, keys, _ in steps)]))
        found = np.zeros((len(known), *up.shape[1:]))

        def gap(high: Integers, low: Integers) -> Floats:
            result = found[np.searchsorted(known, high * size + low)]
            closed = ~is_open(high, low)
            result[closed] = true[high[closed]] * false[low[closed]]
            result[high == low] = 0.0
            return np.asarray(result)

        for variable, keys, (works, fails) in reversed(steps):
            value = up[variable] * gap(*works) + down[variable] * gap(*fails)
            found[np.searchsorted(known, keys)] = value
        return gap(self.highs, self.lows)
