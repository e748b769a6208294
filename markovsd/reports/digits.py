"""Print numbers with no more digits than their intervals justify."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

MOST_DIGITS = 5  # significant digits: no input is known better


def rounded(value: float, low: float, high: float, whole: float | None = None) -> tuple[str, str]:
    """Return a value and its interval, which is rounded outwards.

    The digits of a share of some `whole` count from the nearer end, as in 99.9987 %. Where the
    interval starts at zero, only its upper end is known, and that stands in place of the value.
    """
    if low == 0 < high < math.inf and value < high / 2:
        upper = _text(high, math.floor(math.log10(high)) - 1, ROUND_CEILING)
        return f"below {upper}", f"0 to {upper}"
    if not math.isfinite(value):
        return _text(value, 0, ROUND_HALF_EVEN), ""
    half_width = max(high - value, value - low)
    size = abs(value) if whole is None else min(value, max(whole - value, whole * 1e-9))
    size = max(size, 0.0) or (half_width if 0 < half_width < math.inf else 0.0)
    if not size:
        return "0", f"0 to {high:g}"
    place = math.floor(math.log10(size)) - MOST_DIGITS + 1
    if half_width > 0:  # the last digit may be off by a few
        uncertain_place = math.floor(math.log10(min(half_width, size) / 3))
        place = max(place, uncertain_place)
    ends = _text(low, place, ROUND_FLOOR), _text(high, place, ROUND_CEILING)
    return _text(value, place, ROUND_HALF_EVEN), " to ".join(ends)


def _text(number: float, place: int, rounding: str) -> str:
    """Round to a power of ten."""
    if not math.isfinite(number):
        return "infinite" if number > 0 else "not defined"
    exact = Decimal(repr(float(number)))
    kept = exact.quantize(Decimal(1).scaleb(place), rounding, Context(prec=700))
    if not kept:
        return "0"
    return f"{kept:,f}" if 1e-3 <= abs(number) < 1e9 else f"{kept:e}"


def percent(share: float) -> str:
    """Return a share in per cent, with enough digits for a ranking."""
    return f"{100 * share:.1f} %" if share >= 1e-3 or not share else "under 0.1 %"
