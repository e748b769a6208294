"""Build the units of one entry of an equipment list."""

import dataclasses
from typing import Any

from markovsd._common import values
from markovsd._common.errors import ModelError, quote
from markovsd.distributions.lifetimes import Fixed, Weibull
from markovsd.formats.tables.equipment.entries import Entry
from markovsd.formats.tables.equipment.titles import FAILURES
from markovsd.formats.tables.headers import AGREEMENT, columns_entry
from markovsd.rbd.model.maintenance import Overhaul, ProofTest, SpareParts
from markovsd.rbd.model.units import Unit

UNIT_ARGUMENTS = {field.name for field in dataclasses.fields(Unit)}


def units_of(entry: Entry, count: int) -> list[Unit]:
    """Return a row's identical units."""
    stated = _with_dangerous_rates(entry)
    given = {name: value for name, value in stated.items() if name in UNIT_ARGUMENTS}
    if not stated.keys() & FAILURES:
        if not stated.keys() & {"overhaul_every", "overhaul_age"}:  # or else it is a turnaround
            advice = "if it never fails, give it a failure rate of 0"
            raise ModelError(f"{quote(entry.name)} has no failure rate or MTBF; {advice}")
        given["failure"] = 0
    for rate, mean in ("failure", "mttf"), ("repair", "mttr"):
        if rate in given and mean in given:
            _check_restated(entry, given.pop(rate), given[mean], rate, mean)
    if given.get("mttr") == 0:
        given |= {"mttr": None, "repair": Fixed(0)}
    if "shape" in stated or "scale" in stated:
        given |= {"mttf": None, "failure": _weibull(stated)}
    if "fail_to_start" in stated:
        if "start_probability" in stated:
            raise ModelError("give the probability of starting or that of failing to, not both")
        given["start_probability"] = values.complement(stated["fail_to_start"])
    plan = {key.removeprefix("overhaul_"): stated[key] for key in stated if "overhaul_" in key}
    given |= {"test": _tests(stated) or None, "overhaul": Overhaul(**plan) if plan else None}
    unit = Unit(entry.name, **given)
    return [unit] if count == 1 else unit.copies(count, separator="/" * unit.name[-1].isdigit())


def _check_restated(entry: Entry, rate: Any, mean: Any, *meanings: str) -> None:
    """Reject a rate that is not the reciprocal of the mean time beside it."""
    if not (
        values.is_number(rate) and values.is_number(mean) and abs(rate * mean - 1) <= AGREEMENT
    ):
        first, second = (entry.columns[meaning].title for meaning in meanings)
        raise ModelError(
            f"{quote(first)} and {quote(second)} should say the same thing, but disagree; "
            f"check their units, or set one aside, as with {columns_entry(first, None)}"
        )


def _with_dangerous_rates(entry: Entry) -> dict[str, Any]:
    """Return the values with λDU and λDD as one failure rate and its diagnostic coverage."""
    stated = dict(entry.stated)
    if not stated.keys() & {"undetected", "detected"}:
        return stated
    if "undetected" not in stated:
        raise ModelError(
            f"{quote(entry.name)} has a rate of detected failures, but none of undetected ones; "
            "give λDU, or say which column it is with columns={TITLE: 'lambda du'}"
        )
    hidden, coverage = stated.pop("undetected"), stated.pop("diagnostic_coverage", None)
    if "detected" in stated:
        total = values.total([hidden, stated["detected"]])
        found = values.formula("{}/{}", stated.pop("detected"), total) if total else 0.0
        if (
            values.is_number(coverage)
            and values.is_number(found)
            and abs(coverage - found) > AGREEMENT
        ):
            remedy = columns_entry(entry.columns["diagnostic_coverage"].title, None)
            raise ModelError(
                f"λDD and λDU give a diagnostic coverage of {found:.3g}; give {remedy}"
            )
        coverage = found
    elif coverage == 1:
        raise ModelError("λDU with a diagnostic coverage of 100 % leaves λDD open; give that")
    else:
        total = values.formula("{}/(1 - {})", hidden, coverage or 0.0)
    if "failure" in stated and not _agree(stated["failure"], total):
        title = entry.columns["failure"].title
        raise ModelError(
            f"{quote(title)} is not the sum of λDU and λDD; "
            f"if it counts safe failures too, give {columns_entry(title, None)}"
        )
    is_tested = "test" in stated and coverage
    return stated | {"failure": total} | ({"diagnostic_coverage": coverage} if is_tested else {})


def _agree(first: Any, second: Any) -> bool:
    numbers = values.is_number(first) and values.is_number(second)
    return bool(abs(first - second) <= AGREEMENT * second if numbers else first == second)


def _weibull(stated: dict[str, Any]) -> Weibull:
    """Return the Weibull distribution with a shape and either a scale or a mean."""
    sizes = stated.keys() & {"scale", "mttf", "failure"}
    if "shape" not in stated or sizes not in ({"scale"}, {"mttf"}):
        raise ModelError("a Weibull lifetime takes a shape, and either a scale or an MTBF")
    from_mean = "{}/gamma(1 + 1/{})"
    scale = stated.get("scale") or values.formula(from_mean, stated["mttf"], stated["shape"])
    return Weibull(shape=stated["shape"], scale=scale)


def _tests(stated: dict[str, Any]) -> list[ProofTest]:
    """Return the full proof test, and any partial one such as a partial stroke."""
    coverages = {key: stated[key] for key in ("coverage", "diagnostic_coverage") if key in stated}
    partial = [stated[key] for key in ("partial_test", "partial_coverage") if stated.get(key)]
    if "test" not in stated:
        if coverages or partial:
            raise ModelError(
                "a coverage or a partial test needs a test interval; give one, "
                "or say which column it is with columns={TITLE: 'test interval'}"
            )
        return []
    if len(partial) == 1:
        raise ModelError(
            "a partial test needs both an interval and a coverage; "
            "fill in the columns 'Partial test interval' and 'Partial test coverage'"
        )
    full = ProofTest(stated["test"], **coverages)
    return [full, ProofTest(partial[0], coverage=partial[1])] if partial else [full]


def spare_parts_of(entry: Entry, units: list[Unit]) -> list[SpareParts]:
    """Return the store of parts for a row's units, if it has one."""
    meanings = [name for name in ("stock", "lead_time") if name in entry.stated]
    if len(meanings) == 1:
        remedy = f"give the other, or {columns_entry(entry.columns[meanings[0]].title, None)}"
        raise ModelError(f"spare parts need both a stock and a lead time; {remedy}")
    return [SpareParts(units, *map(entry.stated.get, meanings))] if meanings else []
