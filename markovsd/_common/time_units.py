"""Units of time and of rate, as people write them: h, years, 1/a, FIT, per 10^6 h."""

import math
import re
from functools import lru_cache
from typing import NamedTuple

from markovsd._common.errors import ModelError, quote

YEAR = 8760.0  # hours

_WORDS = {
    "s": (1 / 3600, "s sec secs second seconds"),
    "min": (1 / 60, "min mins minute minutes minuten minutos"),
    "h": (
        1.0,
        "h hr hrs hour hours std stunde stunden heure heures hora horas hh:mm h:mm hh:mm:ss",
    ),
    "day": (24.0, "d day days tag tage tagen jour jours día días dia dias"),
    "week": (168.0, "wk wks week weeks wochen semaines semanas"),
    "month": (YEAR / 12, "mo mth mths month months monate monaten mois meses"),
    "year": (YEAR, "a y yr yrs year years annum jahr jahre jahren an ans année années año años"),
}
_HOURS = {word: hours for hours, words in _WORDS.values() for word in words.split()}
_HOURS |= {"kh": 1e3, "khr": 1e3, "khrs": 1e3}
_NAMED_RATES = {"fit": 1e9, "fits": 1e9, "fpmh": 1e6, "fpy": YEAR, "pa": YEAR, "p.a.": YEAR}
_COUNTS = {"thousand": "1e3", "million": "1e6", "mio": "1e6", "billion": "1e9"}
_LOST_SUPERSCRIPTS = (103, 105, 106, 109)  # such as 10⁶ pasted as plain text, so not a count

_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_NUMBER = r"[0-9]{1,12}(?:\.[0-9]+)?(?:e[-+]?[0-9]{1,2})?"
_SPAN = (
    rf"(?P<count>{_NUMBER})? ?(?:(?:operating|running|calendar) )?(?P<word>[^\W\d_]+(?::[ms]+)*)\.?"
)
_EVENTS = r"(?:f|fails?|failures?|repairs?|events?|faults?)?"
_SCALE = rf"[x*]? ?(?P<scale>{_NUMBER}|%)? ?[x*]? ?"
_TIME = re.compile(rf"[x*]? ?{_SPAN}")
_RATES = (
    re.compile(rf"{_SCALE}{_EVENTS} ?(?:/|per) ?{_SPAN}"),
    re.compile(rf"{_SCALE}(?P<count>)(?P<word>[a-z]+) ?\^?-1"),
)


class TimeUnit(NamedTuple):
    """A time span of `hours` hours. As a unit of rate, it means one event in that span."""

    text: str
    hours: float
    is_rate: bool

    def same_span(self, other: "TimeUnit") -> bool:
        """Return whether amounts in the two units can be combined with no conversion."""
        return math.isclose(self.hours, other.hours, rel_tol=1e-12)


@lru_cache(1024)  # a table asks for the same units in every row
def parsed(text: str) -> TimeUnit | None:
    """Return the unit that a text names, if it names one."""
    plain = _normalised(text[:80])
    if plain in _NAMED_RATES:
        return TimeUnit(text, _NAMED_RATES[plain], True)
    for pattern in _TIME, *_RATES:
        match = pattern.fullmatch(plain)
        if match and match["word"] in _HOURS:
            scale = match.groupdict().get("scale") or "1"
            count, events = float(match["count"] or 1), 0.01 if scale == "%" else float(scale)
            if count and events and count not in _LOST_SUPERSCRIPTS:
                return TimeUnit(text, _HOURS[match["word"]] * count / events, pattern is not _TIME)
    return None


def _normalised(text: str) -> str:
    """Return the text in lower case, with each number in Python's notation."""
    plain = re.sub("[⁰¹²³⁴⁵⁶⁷⁸⁹⁻]+", lambda power: "^" + power[0].translate(_SUPERSCRIPTS), text)
    plain = plain.replace("\N{MULTIPLICATION SIGN}", "x").replace("\N{MINUS SIGN}", "-")
    plain = " ".join(plain.casefold().replace("_", " ").strip(" ()[],").split())
    plain = re.sub(r"^['\u2019]?000s?\b", "1000", plain)
    plain = re.sub(r"^in |(?<=[0-9])[,. ](?=000)", "", plain)
    plain = re.sub(r"10 ?(?:\^|\*\*|(?=-[0-9]))\(?(-?[0-9]+)\)?", r"1e\1", plain)
    plain = re.sub(r"(?<![\w.])e(?=[-+]?[0-9])", "1e", plain)
    return re.sub(rf"(?:\b1 )?\b({'|'.join(_COUNTS)})\b\.?", lambda word: _COUNTS[word[1]], plain)


def checked(given: object) -> TimeUnit:
    """Check the argument ``time_unit``."""
    unit = parsed(given) if isinstance(given, str) else None
    if unit is None or unit.is_rate:
        raise ModelError(f"time_unit must be one of {', '.join(_WORDS)}, not {quote(given)}")
    return unit


def name_of(unit: TimeUnit) -> str:
    """Return the span of a unit as `checked` reads it: "year" for a rate per year."""
    known = (name for name, (hours, _) in _WORDS.items() if math.isclose(hours, unit.hours))
    return next(known, f"{unit.hours:.12g} h")
