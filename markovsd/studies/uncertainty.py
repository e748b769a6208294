"""What uncertain inputs do to a measure."""

import math
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import MarkovSDError, ModelError, held_warnings, quote
from markovsd._common.text.names import unused
from markovsd.analysis.measures.models import AnyModel, checked_or_stock_flow
from markovsd.analysis.measures.query import measure_name, seeds
from markovsd.studies import input_errors
from markovsd.studies.input_errors import Estimate
from markovsd.studies.study import Study

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

NOISE = 1e-9  # relative: a measure that moves by less counts as constant


@dataclass(frozen=True, eq=False, repr=False)
class Uncertainty:
    """The distribution of a measure.

    Attributes
    ----------
    nominal : float
        The measure of the model as given.
    samples : array
        The measure at each draw. One that failed is NaN, and left out of the statistics.
    bounds : (float, float) or None
        The least and the greatest value that the inputs' ranges allow. None if a range has
        no end, or the measure is seen not to be monotone.

    See Also
    --------
    uncertainty : The distribution of a measure under uncertain inputs.

    Examples
    --------
    >>> fans = msd.Series(msd.Unit("fan", reliability=0.9).copies(2))
    >>> result = msd.uncertainty(fans, msd.reliability, relative_error=0.1, samples=64, seed=1)
    >>> [round(bound, 4) for bound in result.bounds]
    [0.6561, 0.9801]
    """

    nominal: float
    samples: Floats
    bounds: tuple[float, float] | None
    _inputs: dict[str, Floats]
    _measure: str

    @property
    def _finished(self) -> Floats:
        return self.samples[~np.isnan(self.samples)]

    @property
    def mean(self) -> float:
        """The mean of the samples."""
        return float(self._finished.mean())

    def interval(self, share: float = 0.95) -> tuple[float, float]:
        """Return the central range that holds this share of the samples."""
        tail = (1 - values.number(share, "share", "between 0 and 1")) / 2
        low, high = np.quantile(self._finished, [tail, 1 - tail]).tolist()
        return low, high

    def chance_below(self, target: float) -> float:
        """Return the probability that the measure is below a target, such as a reliability."""
        return float(np.mean(self._finished < values.number(target, "target", "finite")))

    def chance_above(self, target: float) -> float:
        """Return the probability that the measure is above a target, such as a PFDavg."""
        return float(np.mean(self._finished > values.number(target, "target", "finite")))

    def to_frame(self) -> "pd.DataFrame":
        """Return a row for each draw: its inputs, then the measure."""
        import pandas as pd

        return pd.DataFrame({**self._inputs, unused(self._measure, self._inputs): self.samples})

    def plot(self, target: float | None = None, *, ax: "Axes | None" = None) -> "Axes":
        """Plot a histogram, with the nominal value, the interval, the bounds and a target."""
        from markovsd.plots import charts

        marks = {"nominal": [self.nominal], "95 % interval": [*self.interval()]}
        marks |= {"bounds": [*self.bounds]} if self.bounds else {}
        marks |= {} if target is None else {"target": [target]}
        return charts.histogram(self._finished, marks, self._measure.replace("_", " "), ax)

    def __repr__(self) -> str:
        low, high = self.interval()
        bounds = ", bounds {:.6g} to {:.6g}".format(*self.bounds) if self.bounds else ""
        return (
            f"<Uncertainty of {self._measure}: nominal {self.nominal:.6g}, mean {self.mean:.6g}, "
            f"95 % from {low:.6g} to {high:.6g}{bounds}>"
        )


def uncertainty(
    model: AnyModel,
    measure: Callable[..., Any],
    distributions: Mapping[str, Any] | None = None,
    *,
    relative_error: float | None = None,
    samples: int,
    seed: int | None = None,
    executor: Executor | None = None,
    **arguments: Any,
) -> Uncertainty:
    """Propagate the uncertainty of the inputs to a measure, by scrambled Sobol samples.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    measure : function
    distributions : dict, optional
        ``{parameter: frozen scipy.stats distribution}``. A path such as ``"pump.failure"``
        is a parameter too.
    relative_error : float, optional
        Each unit's reliability, or its failure rate where it has no fixed one, is off by up
        to this share, uniformly and independently. In a chain, each parameter is.
    samples : int
        A power of two covers the inputs most evenly.
    seed : int, optional
        The same seed gives the same numbers, whatever the executor.
    executor : concurrent.futures.Executor, optional
    **arguments
        For the measure.

    Returns
    -------
    Uncertainty

    See Also
    --------
    sensitivity : The derivative of a measure by each parameter.
    sweep : A measure over a grid of parameters.
    explain : Any measure with its interval and its method.

    Notes
    -----
    This is a randomised quasi-Monte Carlo method, with independent inputs. The ``bounds`` are the
    measure at two opposite corners of the inputs' ranges. They are reported only if no sample and
    no neighbouring corner lies outside them.

    Examples
    --------
    >>> from scipy import stats
    >>> rates = {"lam1": stats.lognorm(0.5, scale=0.01)}
    >>> chain = msd.example("standby-generator")
    >>> result = msd.uncertainty(chain, msd.reliability, rates, samples=1024, seed=1, t=30)
    >>> round(result.chance_below(0.8), 2)
    0.12
    """
    from scipy.stats import qmc

    name, study = measure_name(measure), Study(checked_or_stock_flow(model), measure, arguments)
    count = values.whole_number(samples, "samples")
    inputs = _Inputs.of(study, distributions, relative_error)
    nominal = study.single({})
    engine = qmc.Sobol(len(inputs), rng=np.random.default_rng(seeds(seed)))
    shares = engine.random_base2(math.ceil(math.log2(count)))[:count] + 2.0**-31  # never 0
    columns = inputs.at(shares)
    results = study.over(columns, executor).ravel()
    return Uncertainty(nominal, results, _bounds(study, inputs, results, executor), columns, name)


@dataclass(frozen=True)
class _Inputs:
    """The uncertain inputs: parameters with distributions, and estimates that share an error."""

    distributions: dict[str, Any]
    groups: list[list[Estimate]]

    @classmethod
    def of(cls, study: Study, distributions: object, relative_error: float | None) -> "_Inputs":
        """Check the user's distributions, and add the estimates that they leave."""
        given, groups = values.mapping(distributions, "distributions"), []
        for name, distribution in given.items():
            if not hasattr(distribution, "ppf") or callable(distribution):
                raise ModelError(
                    f"parameter {quote(name)} needs a frozen scipy.stats distribution, "
                    f"not {quote(distribution)}"
                )
        if relative_error is not None:
            error = values.number(relative_error, "relative_error", "between 0 and 1")
            estimates = input_errors.independent(study.model, error)
            groups = [group for group in estimates if group[0].path not in given]
        if not (given or groups):
            raise ModelError(
                "nothing is uncertain; give distributions, or a relative_error on parameters"
            )
        return cls(given, groups)

    def __len__(self) -> int:
        return len(self.distributions) + len(self.groups)

    def at(self, shares: Floats) -> dict[str, Floats]:
        """Return the quantiles of each input; `shares` is point x input."""
        by_input = iter(shares.T)
        columns = {}
        for (name, distribution), share in zip(self.distributions.items(), by_input, strict=False):
            # A discrete distribution's ppf(0) lies outside its support.
            columns[name] = np.maximum(distribution.ppf(share), distribution.support()[0])
        for group, share in zip(self.groups, by_input, strict=True):
            for path, best, worst, ceiling in group:
                columns[path] = np.minimum(best + (worst - best) * share, ceiling)
        return columns


def _bounds(
    study: Study, inputs: _Inputs, samples: Floats, executor: Executor | None
) -> tuple[float, float] | None:
    """Return the measure at the two corners to which its slopes point, if they are the extremes."""
    identity = np.eye(len(inputs), dtype=bool)

    def at(shares: Any) -> Floats:
        with held_warnings():
            return study.over(inputs.at(np.asarray(shares, dtype=float)), executor).ravel()

    ends = inputs.at(np.array([[0.0], [1.0]]).repeat(len(inputs), axis=1))
    if not np.isfinite([*ends.values()]).all():
        return None
    try:
        rises = at(np.where(identity, 1, 0.5)) >= at(np.where(identity, 0, 0.5))
        low, high = at([~rises, rises]).tolist()
        neighbours = at([*(rises ^ identity), *(~rises ^ identity)])
    except MarkovSDError:  # the end of a range is not allowed
        return None
    seen, margin = np.append(neighbours, samples[~np.isnan(samples)]), NOISE * np.abs([low, high])
    return (low, high) if low - margin[0] <= seen.min() and seen.max() <= high + margin[1] else None
