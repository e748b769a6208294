"""A measure over a grid of parameters."""

import math
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any

import numpy as np

from markovsd._common import budget, values
from markovsd._common.errors import ModelError, quote
from markovsd._common.text.names import unused
from markovsd.analysis.measures.models import AnyModel, checked_or_stock_flow
from markovsd.analysis.measures.query import measure_name
from markovsd.studies.study import Study

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    model: AnyModel,
    measure: Callable[..., Any],
    over: Mapping[str, Iterable[Any]],
    *,
    executor: Executor | None = None,
    intervals: bool = False,
    **arguments: Any,
) -> "pd.DataFrame":
    """Return a measure at every combination of some parameters' values.

    A point that fails gives NaN and a `ModelWarning` that names it; the others are kept.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    measure : function
        One of this package's, or your own ``measure(model, **arguments)``.
    over : dict
        ``{parameter: values}``. Besides parameters it takes ``"t"``, paths such as
        ``"pump.failure"``, and a system's ``"crews"``, ``"policy"`` and ``"demand"``.
    executor : concurrent.futures.Executor, optional
    intervals : bool
        Add the columns ``low`` and ``high``, as `explain` gives them.
    **arguments
        For the measure. Several times `t` give a row for each.

    Returns
    -------
    pandas.DataFrame
        A column for each parameter, then the measure.

    See Also
    --------
    sensitivity : The derivative of a measure by each parameter.
    optimize : The parameters that minimise or maximise a measure.
    uncertainty : The distribution of a measure under uncertain inputs.
    explore : A notebook figure with a slider for each parameter.

    Examples
    --------
    >>> msd.sweep(msd.example("standby-generator"), msd.mttf, {"mu": [0.1, 1.0]})
        mu        mttf
    0  0.1  191.666667
    1  1.0  580.952381
    """
    import pandas as pd

    name, intervals = measure_name(measure), values.flag(intervals, "intervals")
    study = Study(checked_or_stock_flow(model), measure, arguments, intervals=intervals)
    titles = [name, "low", "high"] if intervals else [name]
    axes = {key: _axis(key, given) for key, given in values.mapping(over, "over").items()}
    if not axes:
        raise ModelError("over names no parameter")
    shape = [len(axis) for axis in axes.values()]
    count = math.prod(shape)
    budget.require_memory(4 * count * len(axes), f"{count:,} points", "take fewer values")
    picks = np.indices(shape).reshape(len(shape), -1)
    columns = {key: axis[pick] for (key, axis), pick in zip(axes.items(), picks, strict=True)}
    results = study.over(columns, executor).reshape(count, -1, len(titles))
    width, times = results.shape[1], np.asarray(arguments.get("t"))
    if width != 1 or times.ndim:
        if times.size != width:
            raise ModelError("the measure must give one number, or one for each time t")
        columns = {key: np.repeat(column, width) for key, column in columns.items()}
        columns["t"] = np.tile(times.ravel(), count)
    for place, title in enumerate(titles):
        columns[unused(title, columns)] = results[..., place].ravel()
    return pd.DataFrame(columns)


def _axis(name: str, given: Any) -> Any:
    listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not listed:
        raise ModelError(f"parameter {quote(name)} has no values")
    if all(map(values.is_number, listed)):
        return np.array(listed)
    return np.fromiter(listed, dtype=object)
