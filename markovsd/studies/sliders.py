"""A notebook figure that follows sliders."""

import io
import math
from collections.abc import Callable, Iterable, Mapping
from html import escape
from typing import Any

import numpy as np

from markovsd._common import values
from markovsd._common.arrays import Floats
from markovsd._common.errors import MarkovSDError, ModelError, held_warnings, located, quote
from markovsd.analysis import plotting, summary
from markovsd.analysis.measures.first_failure import reliability
from markovsd.analysis.measures.models import AnyModel, CheckedModel, checked_or_stock_flow
from markovsd.analysis.measures.up_and_down import availability
from markovsd.analysis.solutions.solution import solve
from markovsd.rbd.model.system import System
from markovsd.stockflow.model import StockFlow
from markovsd.studies.parameters import numbers_of, probabilities_in
from markovsd.studies.study import SETTINGS, Study

MOST_SLIDERS = 30  # that fit on a screen
POINTS = 201  # on a curve: enough to style smooth, and quick to redraw
LOG_SCALE_RATIO = 20  # of a range's ends, from which a linear slider is too coarse at the low end


def explore(
    model: AnyModel,
    times: Any,
    measure: Callable[..., Any] | str | list[Any] | None = None,
    over: Mapping[str, Any] | Iterable[str] | None = None,
) -> Any:
    """Return a figure for a notebook, with a slider for each parameter.

    An error or a warning at some setting is shown beneath the sliders.

    Parameters
    ----------
    model : Chain, Phased, block, System or StockFlow
    times : float or array
        A single time means from the start to there.
    measure : function, or the names of states or variables, optional
        By default the states of a chain, the stocks of a stock-flow model, and a block diagram's
        availability, or its reliability if it is not repaired.
    over : dict or list of names, optional
        ``{parameter: (low, high)}``, or ``{parameter: [values]}``. By default each parameter goes
        from a tenth to ten times its value.

    Returns
    -------
    ipywidgets.VBox

    See Also
    --------
    sweep : A measure over a grid of parameters.
    plot : A measure over time.

    Examples
    --------
    >>> figure = msd.explore(msd.example("standby-generator"), 365, over={"mu": (0.01, 1)})
    >>> figure.children[0].value = 0.5  # as if the slider were moved
    """
    import ipywidgets

    study = Study(checked_or_stock_flow(model), reliability, {})
    start = model.start if isinstance(model, StockFlow) else 0.0
    grid = values.numbers_array(times, "times")
    grid = grid.ravel() if grid.ndim else np.linspace(start, grid, POINTS)
    if measure is None and isinstance(study.model, System):
        measure = availability if summary.is_repaired(study.model) else reliability
    sliders = _sliders(study, over)
    image, remark = ipywidgets.Image(format="png", width=640), ipywidgets.HTML()

    def redraw() -> None:
        with held_warnings() as held:
            changed = study.changed({name: slider.value for name, slider in sliders.items()})
            image.value = _figure(changed, grid, measure)
        remark.value = "<br>".join(escape(str(warning)) for warning in held)

    def moved(_: object) -> None:
        try:
            redraw()
        except MarkovSDError as error:
            image.value, remark.value = b"", escape(str(error))

    redraw()
    for slider in sliders.values():
        slider.observe(moved, "value")
    return ipywidgets.VBox([*sliders.values(), remark, image])


def _sliders(study: Study, over: Mapping[str, Any] | Iterable[str] | None) -> dict[str, Any]:
    ranges = dict(over) if isinstance(over, Mapping) else {}
    names = [over] if isinstance(over, str) else None if over is None else list(over)
    is_system = isinstance(study.model, System)
    settings = [name for name in names or () if name in SETTINGS and is_system]
    nominal = {name: getattr(study.model, name) for name in settings if name in ranges}
    others = None if names is None else [name for name in names if name not in nominal]
    nominal |= {} if others == [] and nominal else numbers_of(study.model, others)
    if len(nominal) > MOST_SLIDERS and over is None:
        raise ModelError(f"the model has {len(nominal):,} parameters; choose some with over=")
    sliders, ranges = {}, dict.fromkeys(probabilities_in(study.model), (0, 1)) | ranges
    for name in names or nominal:
        with located(f"parameter {quote(name)}"):
            sliders[name] = _slider(name, nominal[name], ranges.get(name), name == "crews")
    return sliders


def _slider(name: str, value: Any, given: Any, whole: bool) -> Any:
    """Return a slider: over listed values, or a range, with a log scale where that is wide."""
    import ipywidgets

    style = {"description": name, "continuous_update": False, "layout": {"width": "640px"}}
    style["style"] = {"description_width": "160px"}
    if given is not None and not (isinstance(given, tuple) and len(given) == 2):
        options = list(given) if np.iterable(given) else []
        if not options:
            raise ModelError(f"give (low, high) or a list of values, not {quote(given)}")
        start = value if value in options else options[0]
        return ipywidgets.SelectionSlider(options=options, value=start, **style)
    low, high = given or (sorted((value / 10, value * 10)) if value else (0, 1))
    low, high = (values.number(end, "each end", "finite") for end in (low, high))
    if low >= high:
        raise ModelError(f"the range must rise, and not go from {low:g} to {high:g}")
    value = min(max(value if values.is_number(value) else high, low), high)
    if whole:
        return ipywidgets.IntSlider(round(value), min=math.ceil(low), max=math.floor(high), **style)
    style["readout_format"] = ".3g"
    if 0 < LOG_SCALE_RATIO * low <= high:
        low, high = math.log10(low), math.log10(high)
        return ipywidgets.FloatLogSlider(value, min=low, max=high, step=0.02, **style)
    return ipywidgets.FloatSlider(value, min=low, max=high, step=(high - low) / 100, **style)


def _figure(model: CheckedModel, times: Floats, measure: Any) -> bytes:
    """Return the plot as PNG. It is made without pyplot, which would show it a second time."""
    from matplotlib.figure import Figure

    figure, data = Figure((6.4, 3.9), layout="constrained"), io.BytesIO()
    if callable(measure):
        plotting.plot(model, times, measure, ax=figure.subplots())
    else:
        solve(model, times, tolerance=1e-6).plot(measure, ax=figure.subplots())
    figure.savefig(data, format="png", dpi=130)
    return data.getvalue()
