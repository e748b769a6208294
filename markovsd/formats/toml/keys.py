"""Checked access to the tables of a TOML file."""

import inspect
from collections.abc import Callable, Collection, Hashable
from typing import Any

import numpy as np

from markovsd._common.errors import ModelError, quote, unknown

MAX_DEPTH = 20  # of tuples within a name, well within Python's recursion limit


def table(
    given: object, allowed: Collection[str] | None = None, required: Collection[str] = ()
) -> dict[str, Any]:
    """Return a copy of a table that has only allowed keys, and all required ones."""
    if not isinstance(given, dict):
        raise ModelError(f"expected a table, not {quote(given)}")
    for key in given:
        if allowed is not None and key not in allowed:
            raise unknown("key", key, allowed)
    for key in required:
        if key not in given:
            raise ModelError(f"the key {key!r} is missing")
    return dict(given)


def array(given: object, what: str) -> list[Any]:
    """Check a list."""
    if not isinstance(given, list):
        raise ModelError(f"{what} must be a list, not {quote(given)}")
    return given


def text(given: object, what: str) -> str:
    """Check a string."""
    if not isinstance(given, str):
        raise ModelError(f"{what} must be text, not {quote(given)}")
    return given


def name(given: object, depth: int = 0) -> Hashable:
    """Return a state or a node: text, a number, or a tuple written as a list."""
    if isinstance(given, list) and depth < MAX_DEPTH:
        return tuple(name(part, depth + 1) for part in given)
    if not isinstance(given, str | int | float) or given != given:
        raise ModelError(f"{quote(given)} cannot be a name")
    return given


def written_name(state: Hashable) -> Any:
    """Return a state or a node as TOML holds it."""
    if isinstance(state, tuple):
        return [written_name(part) for part in state]
    plain = state.item() if isinstance(state, np.generic) else state
    if type(plain) not in (str, int, float, bool):
        allowed = "a name is text, a number or a tuple of them"
        raise ModelError(f"{quote(state)} cannot be saved: {allowed}")
    return plain


def built(kind: Callable[..., Any], given: object, **known: Any) -> Any:
    """Call a constructor with a table whose keys are its arguments."""
    parameters = inspect.signature(kind).parameters
    arguments = {key: item for key, item in parameters.items() if key not in known}
    required = [key for key, item in arguments.items() if item.default is item.empty]
    return kind(**known, **table(given, arguments, required))
