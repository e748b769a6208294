"""An exponential integrator for nonlinear differential equations. It is exact for linear ones.

The method exprb43 of Hochbruck, Ostermann and Schweitzer (2009), "Exponential Rosenbrock-type
methods", SIAM J. Numer. Anal. 47:786. Its sums of phi functions come from one larger exponential:
Al-Mohy and Higham (2011), SIAM J. Sci. Comput. 33:488, theorem 2.1.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.integrate import DenseOutput, OdeSolver
from scipy.sparse.linalg import expm_multiply

from markovsd._common.arrays import Floats

DENSE_LIMIT = 120  # equations, up to which the dense exponential is always faster
SAFETY = 0.85  # multiplies the step that the error estimate predicts
MIN_FACTOR, MAX_FACTOR = 0.2, 5  # by which one attempt may change the step
RETRY_FACTOR = 0.8  # a rejected step shrinks by at least this factor

Derivative = Callable[[float, Floats], Floats]
SPARSE_COST = 2000  # sparse products are quicker below a norm of size ** 2 over this


class Rosenbrock(OdeSolver):  # type: ignore[misc]
    """Solves dy/dt = fun(t, y) forwards in time, with the options of scipy's implicit solvers.

    `jac` gives the derivatives by t in its first column, and then those by y. `_step_impl` and
    `_dense_output_impl` are the methods that scipy documents for a subclass to implement.
    """

    t: float
    y: Floats

    def __init__(
        self, fun: Derivative, t0: float, y0: Floats, t_bound: float, **options: Any
    ) -> None:
        super().__init__(fun, t0, y0, t_bound, vectorized=False)
        self.jac, self.rtol, self.atol = options["jac"], options["rtol"], options["atol"]
        self.max_step, self.h = options["max_step"], options["first_step"]

    def _step_impl(self) -> tuple[bool, str | None]:
        """Take one step that meets the tolerance."""
        t, y = self.t, self.y
        slope, derivatives = self.fun(t, y), self.jac(t, y)
        by_time, jacobian = derivatives[:, 0], derivatives[:, 1:]

        def remainder(time: float, change: Floats) -> Any:
            return self.fun(t + time, y + change) - slope - jacobian @ change - time * by_time

        while (h := min(self.h, self.max_step, self.t_bound - t)) >= np.spacing(abs(t)) / 2:
            phi = _Phi(h * jacobian)
            linear = [h * slope, h * h * by_time]
            half = h * remainder(h / 2, phi(linear, 0.5))
            full = h * remainder(h, phi([linear[0] + half, linear[1]]))
            terms = [*linear, 16 * half - 2 * full, 12 * full - 48 * half]
            new = y + phi(terms)
            scale = self.atol + self.rtol * np.maximum(np.abs(y), np.abs(new))
            error = np.max(np.abs(phi([0 * y, 0 * y, 0 * y, terms[3]])) / scale)
            factor = SAFETY * (error + 1e-10) ** -0.25 if np.isfinite(error) else MIN_FACTOR
            self.h = h * np.clip(factor, MIN_FACTOR, MAX_FACTOR)
            if error <= 1 and np.isfinite(new).all():
                self._last_step = y, h, phi, terms
                self.t, self.y = self.t_bound if h == self.t_bound - t else t + h, new
                return True, None
            self.h = min(self.h, h * RETRY_FACTOR)
        return False, "the required step is less than the spacing between numbers"

    def _dense_output_impl(self) -> "_Interpolant":
        return _Interpolant(self.t_old, self.t, self.y, self._last_step)


class _Interpolant(DenseOutput):  # type: ignore[misc]
    """The solution within one step, from the same phi functions as the step itself."""

    def __init__(self, t_old: float, t: float, y: Floats, step: tuple[Any, ...]) -> None:
        super().__init__(t_old, t)
        self.y, (self.y_old, self.h, self.phi, self.terms) = y, step

    def _call_impl(self, t: Floats) -> Any:
        if t.ndim:
            return np.column_stack([self._call_impl(time) for time in t])
        fraction = (t - self.t_old) / self.h
        return self.y if t == self.t else self.y_old + self.phi(self.terms, fraction)


class _Phi:
    """Computes the sum over k of s^k phi_k(s A) times the k-th vector, for one matrix A."""

    def __init__(self, matrix: Floats) -> None:
        self.matrix, size = matrix, len(matrix)
        # Products with a sparse matrix cost in proportion to its norm.
        self.sparse = (
            size > DENSE_LIMIT and np.abs(matrix).sum(axis=0).max() < size**2 / SPARSE_COST
        )

    def __call__(self, vectors: list[Floats], fraction: float = 1.0) -> Floats:
        size, count = len(self.matrix), len(vectors)
        columns = np.column_stack(vectors[::-1])
        scale = np.abs(columns).max()
        if not 0 < scale < np.inf or not np.isfinite(self.matrix).all():
            return np.full(size, 0.0 if scale == 0 else np.nan)
        augmented: Any = np.eye(size + count, k=1)
        augmented[:size, :size], augmented[:size, size:] = self.matrix, columns / scale
        if self.sparse:
            last = np.eye(1, size + count, size + count - 1)[0]
            column = expm_multiply(fraction * sparse.csr_array(augmented), last)
            return np.asarray(scale * column[:size])
        return np.asarray(scale * linalg.expm(fraction * augmented)[:size, -1])
