"""The kinds of value that the fields of a block diagram hold."""

from functools import partial
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, quote
from markovsd._common.fields import Kind
from markovsd.distributions.standard_form import checked_distribution, checked_time

# A number is a constant rate in the first, and a fixed time in the second.
RATE_OR_DISTRIBUTION = Kind(checked_distribution, takes_distributions=True, column="rate")
TIME_OR_DISTRIBUTION = Kind(checked_time, takes_distributions=True, column="time")
TIME = Kind(values.value, column="time")
POSITIVE_TIME = Kind(partial(values.value, allowed="positive"), column="time")
PROBABILITY = Kind(partial(values.value, allowed="between 0 and 1"), column="share")
FACTOR = Kind(values.value, column="share")  # which may be written in per cent
AMOUNT = Kind(values.value, column="number")
COUNT = Kind(values.whole_number, takes_expressions=False, column="whole number")
COUNT_FROM_ZERO = COUNT._replace(check=partial(values.whole_number, least=0))
FLAG = Kind(values.flag, takes_expressions=False)


def instance_of(model_class: type) -> Kind:
    """Return the kind of a value that is a model itself."""

    def check(given: Any, what: str) -> Any:
        if not isinstance(given, model_class):
            article = "an" if model_class.__name__[0] in "AEIOU" else "a"
            raise ModelError(f"{what} must be {article} {model_class.__name__}, not {quote(given)}")
        return given

    return Kind(check, model=model_class)


def list_of(model_class: type) -> Kind:
    """Return the kind of a list of models. A single model counts as a list of one."""

    def check(given: Any, what: str) -> tuple[Any, ...]:
        items = tuple(given) if isinstance(given, list | tuple) else (given,)
        if not all(isinstance(item, model_class) for item in items):
            raise ModelError(f"{what} takes {model_class.__name__} objects, not {quote(given)}")
        return items

    return Kind(check, model=model_class)
