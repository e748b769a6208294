"""An expensive function of time, tabulated on demand as Chebyshev panels over log time.

Trefethen (2013), "Approximation Theory and Approximation Practice", SIAM.
"""

import threading
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from markovsd._common.arrays import Floats

POINTS = 20  # Chebyshev nodes in a panel
WIDTH = 2.0  # of the widest panel, in log time
MAX_DEPTH = 14  # halvings of a panel
UNDERFLOW = -650.0  # a logarithm whose exponential is close to underflow
FLOOR = -1e4  # stands for log 0
MAX_PANELS = 600  # at one depth; only a noisy function needs more
MAX_RANGE = 30  # of the logarithms in an unconverged panel; a wider one becomes a constant
_NODES = chebyshev.chebpts1(POINTS)
_TO_COEFFICIENTS = np.linalg.inv(chebyshev.chebvander(_NODES, POINTS - 1))
AT_FLOOR = 1e-6  # an interpolated logarithm this near the floor stands for a probability of 0


class LogTable:
    """Interpolates logarithms, so that small values keep their relative accuracy.

    `function` maps positive times to an array of quantity x time.
    """

    def __init__(self, function: Callable[[Floats], Floats], tolerance: float) -> None:
        self._function, self._tolerance = function, tolerance
        self._lock = threading.Lock()
        self._built: set[float] = set()
        self._panels: list[tuple[float, float, Floats]] = []

    def __call__(self, times: Floats) -> Floats:
        """Return quantity x the shape of the times."""
        positions = np.log(np.maximum(times, 1e-300)).ravel()
        missing = set(np.unique(np.floor(positions / WIDTH)).tolist()) - self._built
        if missing:
            with self._lock:  # a lifetime's table may be shared by threads
                if missing := missing - self._built:
                    self._build(WIDTH * np.array(sorted(missing)))
                    self._built = self._built | missing
        lows, widths, coefficients = map(np.array, zip(*self._panels, strict=True))
        panel = np.searchsorted(lows, positions, side="right") - 1
        local = 2 * (positions - lows[panel]) / widths[panel] - 1
        later = latest = np.zeros((coefficients.shape[1], len(positions)))
        for terms in coefficients.T[:0:-1]:  # Clenshaw's recurrence
            later, latest = latest, terms[:, panel] + 2 * local * latest - later
        values = coefficients.T[0][:, panel] + local * latest - later
        values[np.abs(values - FLOOR) < AT_FLOOR] = -np.inf
        return np.asarray(values.reshape(-1, *times.shape))

    def _build(self, lows: Floats) -> None:
        """Tabulate the panels that start here, halving each until its series has converged."""
        panels = []
        for depth in range(MAX_DEPTH + 1):
            width = WIDTH / 2**depth
            times = np.exp(lows[:, None] + width * (_NODES + 1) / 2)
            values = self._function(times.ravel()).reshape(-1, *times.shape).swapaxes(0, 1)
            values = np.where(np.isfinite(values), values, FLOOR)
            coefficients = values @ _TO_COEFFICIENTS.T
            size = np.abs(values).max(axis=2)
            # A value that underflows needs only its order of magnitude.
            allowed = np.where(values.max(axis=2) < UNDERFLOW, 1e-3, 3e-15) * size + self._tolerance
            good = np.all(np.abs(coefficients[..., -3:]).max(axis=2) <= allowed, axis=1)
            if depth == MAX_DEPTH or len(lows) > MAX_PANELS:  # a kink or noise: avoid oscillation
                rough = ~good & (np.ptp(values, axis=2).max(axis=1) > MAX_RANGE)
                coefficients[rough] = 0.0
                coefficients[rough, :, 0] = np.median(values[rough], axis=2)
                good[:] = True
            panels += [(low, width, coefficients[i]) for i, low in enumerate(lows) if good[i]]
            lows = np.append(lows[~good], lows[~good] + width / 2)
            if len(lows) == 0:
                break
        # A new list, as another thread may be reading the old one.
        self._panels = sorted([*self._panels, *panels], key=lambda panel: panel[0])
