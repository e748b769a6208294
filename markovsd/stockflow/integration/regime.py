"""The equations between two discontinuities, where they are smooth.

Each ``if``, ``min``, lookup and empty stock is held in one mode while a step is tried. Where both
sides of a condition drive the levels back to it, they follow it in a sliding mode, with a blend of
the two: Filippov (1988), Differential Equations with Discontinuous Righthand Sides, section 4.
"""

from collections.abc import Callable

import numpy as np

from markovsd._common.arrays import Floats, Integers, Mask
from markovsd.stockflow.compilation.program import Op
from markovsd.stockflow.integration.delays import DelayLines
from markovsd.stockflow.integration.evaluator import Evaluator

OFFSETS, WEIGHTS = np.array([-2, -1, 1, 2]), np.array([1, -8, 8, -1]) / 12  # for a derivative
BLEND_TOLERANCE = 1e-9  # by which a blend may exceed 0 or 1
REFILLED = 1e-13  # relative to its size, the level at which an empty stock stops being empty
MAX_NEWTON_STEPS = 8  # for the blends; the drift is nearly linear in them
MODE_TOLERANCE = 1e-9  # the change in a sliding mode at which Newton's method has converged
ON_SURFACE = 1e-8  # the relative gap within which the two sides of a comparison are equal


class Regime:
    """The current modes of the switches, and the net flows under them."""

    def __init__(self, evaluator: Evaluator, sizes: Floats, span: float) -> None:
        self.evaluator, self.sizes, self.span = evaluator, sizes, span
        self.nets, self.size = evaluator.program.nets, evaluator.size
        self.delay_lines = DelayLines(evaluator.lags, evaluator.before, evaluator.model.start)
        self.modes = evaluator.free.copy()
        self.sliding = np.zeros(0, dtype=np.int64)  # the switches whose modes are blends
        self.guarded = np.unique(evaluator.program.drains[:, 0])
        self.spare = evaluator.unlimited.copy()  # zero for a stock that is empty
        self.can_switch = bool(len(self.modes) or len(self.guarded))

    def points(self, times: Floats, levels: Floats) -> Floats:
        """Return the evaluator's points for some times, and a row of levels for each."""
        points = np.empty((len(times), len(self.evaluator.inputs)))
        points[:, 0], points[:, 1 : 1 + self.size] = times, levels
        if len(self.delay_lines.lags):
            points[:, 1 + self.size :] = [self.delay_lines.outputs(time) for time in times]
        return points

    def under_modes(self, evaluate: Callable[..., Floats], points: Floats) -> Floats:
        """Call ``evaluate(points, modes, spare)``. Sliding modes are blended for each point."""
        if not len(self.sliding):
            return evaluate(points, self.modes, self.spare)
        return np.vstack([evaluate(row[None], self.blended(row), self.spare) for row in points])

    def read(self, points: Floats, registers: Integers) -> Floats:
        """Return some registers at each point, followed by the modes that would be chosen."""
        return self.under_modes(lambda at, *state: self.evaluator.at(at, registers, *state), points)

    def slopes(self, points: Floats) -> Floats:
        """Return the net flows. Just past a switch, the locked mode may have no value."""
        nets = self.read(points, self.nets)[:, : self.size]
        if self.can_switch and not np.isfinite(nets).all():
            free = self.evaluator.at(points, self.nets, self.evaluator.free, self.spare)
            return np.where(np.isfinite(nets), nets, free[:, : self.size])
        return nets

    def slope(self, time: float, levels: Floats) -> Floats:
        """Return the net flows at one point."""
        return np.asarray(self.slopes(self.points(np.array([time]), levels))[0])

    def derivatives(self, time: float, levels: Floats) -> Floats:
        """Return the net flows' derivatives by the time and by each level, by differences."""
        here = np.append(time, levels)
        steps = 1e-5 * np.append(self.span / 1000, np.maximum(np.abs(levels), 1e-3 * self.sizes))
        steps = (here + np.maximum(steps, 4 * np.spacing(np.abs(here)))) - here
        moved = np.vstack([here + np.diag(steps), here - np.diag(steps), here])
        nets = self.slopes(self.points(moved[:, 0], moved[:, 1:]))
        ahead, behind = nets[: len(here)], nets[len(here) : -1]
        change = np.where(np.isfinite(behind), (ahead - behind) / 2, ahead - nets[-1])
        return np.asarray(np.nan_to_num(change.T / steps, posinf=0.0, neginf=0.0))

    def has_ended(self, points: Floats) -> Mask:
        """Return at which points this regime has ended."""
        chosen = self.read(points, self.nets[:0])
        differ = (chosen != self.modes) & ~np.isnan(chosen)
        differ[:, self.sliding] = False
        levels, empty = points[:, 1 + self.guarded], self.spare[self.guarded] == 0
        refilled = levels > REFILLED * self.sizes[self.guarded]
        ended = differ.any(axis=1) | np.where(empty, refilled, levels < 0).any(axis=1)
        if len(self.sliding):
            blends = np.array([self.blended(point)[self.sliding] for point in points])
            ended |= ~(np.abs(blends - 0.5) <= 0.5 + BLEND_TOLERANCE).all(axis=1)
        return np.asarray(ended)

    def enter(self, time: float, levels: Floats) -> tuple[Floats, Integers]:
        """Choose the modes at a point. Return its levels, and the switches that changed."""
        levels, evaluator = levels.copy(), self.evaluator
        levels[self.guarded] = np.maximum(levels[self.guarded], 0.0)
        self.spare[self.guarded] = np.where(levels[self.guarded] > 0, np.inf, 0.0)
        point, before = self.points(np.array([time]), levels), self.modes
        held = evaluator.free.copy()
        held[self.sliding] = before[self.sliding]
        chosen = evaluator.at(point, self.nets[:0], held, self.spare)[0]
        self.modes = np.where(np.isnan(held), chosen, held)
        changed = np.flatnonzero(np.abs(self.modes - before) > 0)
        for switch in changed[evaluator.switches[changed, 0] == Op.LESS]:
            if self._attracts(point[0], switch):
                self.sliding, self.modes[switch] = np.append(self.sliding, switch), 0.5
        self._release(point[0], chosen)
        return levels, changed

    def _release(self, point: Floats, chosen: Floats) -> None:
        """End each sliding mode that has left its condition, or needs a blend outside 0 to 1."""
        for switch in self.sliding.tolist():
            if not self._attracts(point, switch, entering=False):
                self.modes[switch] = chosen[switch]
                self.sliding = self.sliding[self.sliding != switch]
        while len(self.sliding):
            self.modes = self.blended(point)
            beyond = np.abs(self.modes[self.sliding] - 0.5)
            if beyond.max() <= 0.5 + BLEND_TOLERANCE / 2:
                break
            worst = self.sliding[beyond.argmax()]
            self.modes[worst] = float(self.modes[worst] > 0.5)
            self.sliding = self.sliding[self.sliding != worst]

    def blended(self, point: Floats) -> Floats:
        """Return the modes, with the blends that keep the sliding conditions in balance."""
        modes = self.modes.copy()
        for _ in range(MAX_NEWTON_STEPS if len(self.sliding) else 0):
            drift = self._drift(point, modes, self.sliding)
            trials = (modes + 0.25 * (np.arange(len(modes)) == switch) for switch in self.sliding)
            effects = np.column_stack([self._drift(point, m, self.sliding) - drift for m in trials])
            if not np.isfinite(effects).all():
                break
            change = np.linalg.lstsq(4 * effects, -drift)[0]
            modes[self.sliding] += change
            if np.abs(change).max() < MODE_TOLERANCE:
                break
        return modes

    def _attracts(self, point: Floats, switch: int, entering: bool = True) -> bool:
        """Return whether the levels are at a condition, and are driven to it from both sides."""
        drifts = []
        for mode in 0.0, 1.0:
            modes = self.modes.copy()
            modes[switch] = mode
            drifts.append(self._drift(point, modes, np.array([switch]))[0])
        sides = self.evaluator.switches[switch, 2:4].copy()
        a, b = self.evaluator.at(point[None], sides, self.modes, self.spare)[0, :2]
        near = abs(b - a) <= ON_SURFACE * (abs(a) + abs(b) + (drifts[0] - drifts[1]) * self.span)
        return bool(near and drifts[0] > drifts[1] and (not entering or drifts[0] > 0 > drifts[1]))

    def _drift(self, point: Floats, modes: Floats, switches: Integers) -> Floats:
        """Return how fast the margin of each condition grows, as the levels move under modes."""
        nets = self.evaluator.at(point[None], self.nets, modes, self.spare)[0, : self.size]
        scales = np.maximum(self.sizes, np.abs(point[1 : 1 + self.size]))
        step = 1e-4 / max(np.max(np.abs(nets) / scales, initial=0.0), 1 / self.span)
        times = step * OFFSETS
        moved = self.points(point[0] + times, point[1 : 1 + self.size] + times[:, None] * nets)
        sides = self.evaluator.switches[switches, 2:4].ravel()
        found = self.evaluator.at(moved, sides, modes, self.spare)[:, : len(sides)]
        return np.asarray(WEIGHTS @ (found[:, 1::2] - found[:, ::2]) / step)
