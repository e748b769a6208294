"""An exponential integrator for equations that are not linear. It is exact for those that are.

The method exprb43 of Hochbruck, Ostermann and Schweitzer (2009), "Exponential Rosenbrock-type
methods", SIAM J. Numer. Anal. 47:786. Its sums of phi functions come from one larger exponential:
Al-Mohy and Higham (2011), SIAM J. Sci. Comput. 33:488, theorem 2.1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from markovsd._common.arrays import Floats

DENSE_LIMIT = 120  # equations


class Rosenbrock:
    """Steps dy/dt = fun(t, y), with as much of the face of scipy's `OdeSolver` as we use.

    `jac` gives the derivatives by t in its first column, and then those by y.
    """

    def __init__(
        self,
        fun: Callable[[float, Floats], Floats],
        t0: float,
        y0: Floats,
        t_bound: float,
        *,
        jac: Callable[[float, Floats], Floats],
        rtol: float,
        atol: Floats,
        max_step: float,
        first_step: float,
    ) -> None:
        self.fun, self.jac, self.rtol, self.atol = fun, jac, rtol, atol
        self.t, self.y, self.t_bound, self.status = t0, y0, t_bound, "running"
        self.max_step, self.h = max_step, first_step

    def step(self) -> None:
        """Take one step that meets the tolerance, or set the status to "failed"."""
        t, y = self.t, self.y
        slope, derivatives = self.fun(t, y), self.jac(t, y)
        drift, jacobian = derivatives[:, 0], derivatives[:, 1:]

        def remainder(time: float, change: Floats) -> Floats:
            return self.fun(t + time, y + change) - slope - jacobian @ change - time * drift

        while (h := min(self.h, self.max_step, self.t_bound - t)) >= np.spacing(abs(t)) / 2:
            phi = _Phi(h * jacobian)
            linear = [h * slope, h * h * drift]
            half = h * remainder(h / 2, phi(linear, 0.5))
            full = h * remainder(h, phi([linear[0] + half, linear[1]]))
            terms = [*linear, 16 * half - 2 * full, 12 * full - 48 * half]
            new = y + phi(terms)
            scale = self.atol + self.rtol * np.maximum(np.abs(y), np.abs(new))
            error = np.max(np.abs(phi([0 * y, 0 * y, 0 * y, terms[3]])) / scale)
            factor = np.clip(0.85 * (error + 1e-10) ** -0.25, 0.2, 5) if np.isfinite(error) else 0.2
            self.h = h * factor
            if error <= 1 and np.isfinite(new).all():
                self._last = t, y, h, phi, terms
                self.t, self.y = self.t_bound if h == self.t_bound - t else t + h, new
                self.status = "finished" if self.t >= self.t_bound else "running"
                return
            self.h = min(self.h, h * 0.8)
        self.status = "failed"

    def dense_output(self) -> Callable[[Floats], Floats]:
        """Return the solution within the last step, with a column for each time."""
        t, y, h, phi, terms = self._last
        end, new = self.t, self.y
        return lambda times: np.column_stack(
            [new if time == end else y + phi(terms, (time - t) / h) for time in times]
        )


class _Phi:
    """Gives the sum over k of s^k phi_k(s A) times the k-th vector, for one matrix A."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix, size = matrix, len(matrix)
        # Products with a sparse matrix cost in proportion to its norm.
        self.sparse = size > DENSE_LIMIT and np.abs(matrix).sum(axis=0).max() < size**2 / 2000

    def __call__(self, vectors: list[Floats], share: float = 1.0) -> Floats:
        size, count = len(self.matrix), len(vectors)
        columns = np.column_stack(vectors[::-1])
        unit = np.abs(columns).max()
        if not 0 < unit < np.inf or not np.isfinite(self.matrix).all():
            return np.full(size, 0.0 if unit == 0 else np.nan)
        whole: Any = np.eye(size + count, k=1)
        whole[:size, :size], whole[:size, size:] = self.matrix, columns / unit
        if self.sparse:
            last = np.eye(1, size + count, size + count - 1)[0]
            return np.asarray(unit * expm_multiply(share * sparse.csr_array(whole), last)[:size])
        return np.asarray(unit * linalg.expm(share * whole)[:size, -1])
