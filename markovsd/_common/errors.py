"""The exceptions and warnings of markovsd, and helpers for their messages."""

import difflib
import inspect
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice

MAX_SUGGESTIONS = 5000  # names that are compared with an unknown one, which is slow


class MarkovSDError(Exception):
    """The base of every error that markovsd raises on purpose.

    See Also
    --------
    ModelError : A model, a file or an argument is invalid.
    SolverError : A method cannot answer a valid question.

    Examples
    --------
    >>> issubclass(msd.SolverError, msd.MarkovSDError)
    True
    """


class ModelError(MarkovSDError, ValueError):
    """A model, a file or an argument is invalid. The message names the place.

    See Also
    --------
    ModelWarning : A model is valid, but probably not what was meant.
    SolverError : A method cannot answer a valid question.

    Examples
    --------
    >>> try:
    ...     msd.Unit("pump", failure=-1)
    ... except msd.ModelError as error:
    ...     print(error)
    unit 'pump': failure must be zero or more, not -1
    """


class SolverError(MarkovSDError):
    """The question is valid, but this method cannot answer it. The message suggests another.

    See Also
    --------
    explain : Which methods can answer a question, and why the others cannot.
    ModelError : A model, a file or an argument is invalid.

    Examples
    --------
    >>> try:
    ...     msd.solve(msd.example("standby-generator"), 1e9, method="euler", dt=1e-3)
    ... except msd.SolverError as error:
    ...     print(str(error)[:29])
    euler would take 1e+12 steps,
    """


class AccuracyWarning(UserWarning):
    """A result may miss its tolerance.

    Attributes
    ----------
    error : float or None
        The estimated relative error, where there is an estimate.

    See Also
    --------
    compare : Solve one model by several methods.
    explain : How an answer is computed.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", msd.AccuracyWarning)  # accept no approximation
    ...     round(msd.mttf(msd.example("standby-generator")), 2)
    191.67
    """

    def __init__(self, message: str, error: float | None = None) -> None:
        super().__init__(message)
        self.error = error


class ModelWarning(UserWarning):
    """A model is valid, but probably not what was meant.

    See Also
    --------
    ModelError : A model, a file or an argument is invalid.
    AccuracyWarning : A result may miss its tolerance.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     chain = msd.Chain.from_generator([[0, 0], [1, -1]], states=["up", "down"])
    >>> print(caught[0].message)
    'down' cannot be reached from the initial state
    """


_held: ContextVar[list[Warning] | None] = ContextVar("held", default=None)


@contextmanager
def held_warnings() -> Iterator[list[Warning]]:
    """Collect our warnings instead of issuing them. Unlike `catch_warnings`, it is thread-safe."""
    held: list[Warning] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(warning: Warning) -> None:
    """Issue a warning at the caller's line, however deep in the package it arose."""
    if (held := _held.get()) is not None:
        held.append(warning)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(("markovsd.", "contextlib")):
        frame, level = frame.f_back, level + 1
    warnings.warn(warning, stacklevel=level)


def quote(value: object, limit: int = 60) -> str:
    """Return a repr short enough for a one-line message."""
    text = repr(value)
    return text if len(text) <= limit else text[: limit - 3] + "..."


def listing(values: Iterable[object], limit: int = 6) -> str:
    """Quote the first few values."""
    first = [quote(value) for value in islice(values, limit + 1)]
    return ", ".join(first[:limit]) + (", ..." if len(first) > limit else "")


def unknown(kind: str, name: object, known: Iterable[object]) -> ModelError:
    """Return the error for a name that does not exist, and suggest the most similar name."""
    options = {str(option).casefold(): option for option in islice(known, MAX_SUGGESTIONS)}
    nearest = difflib.get_close_matches(str(name).casefold()[:200], options, n=1, cutoff=0.5)
    if nearest:
        hint = f"did you mean {quote(options[nearest[0]])}?"
    else:
        hint = f"choose from {listing(options.values())}" if options else "there are none"
    return ModelError(f"unknown {kind} {quote(name)}; {hint}")


def check_known(kind: str, names: Iterable[object], known: Collection[object]) -> None:
    """Raise a ModelError for the first of these names that does not exist."""
    for name in names:
        if name not in known:
            raise unknown(kind, name, known)


@contextmanager
def located(place: str) -> Iterator[None]:
    """Put the place in front of any ModelError raised inside."""
    try:
        yield
    except ModelError as error:
        raise ModelError(f"{place}: {error}") from None
