"""The answers that a report opens with."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from typing import TypeAlias

from markovsd._common.errors import MarkovSDError
from markovsd._common.time_units import YEAR
from markovsd.analysis import summary
from markovsd.analysis.measures import first_failure, multi_state, rewards
from markovsd.analysis.measures.up_and_down import expected_failures, failure_frequency
from markovsd.analysis.results.explanation import Explanation
from markovsd.markov.chain import Chain
from markovsd.rbd.model.system import System
from markovsd.reports import digits, markup
from markovsd.reports.scope import Scope

HEADER = "Measure", "Value", "Unit", "Interval", "Basis"
BASES = {
    "exact": "exact",
    "bounds": "proven bounds",
    "estimate": "estimated error",
    "statistical": "simulated, 99 %",
}

Line: TypeAlias = tuple[str, str, Callable[[], Explanation]]  # a title, a unit, and the answer


def section(scope: Scope) -> str:
    """Return the table of answers, and a second for the long run if that differs and is cheap."""
    parts = [_table(_lines(scope), scope)]
    has_long_run = scope.span and scope.is_repaired and scope.has_steady_state
    if has_long_run and scope.is_narrow and scope.down.basis == "exact":
        long_run = replace(scope, until=None)
        if long_run.span is None:
            heading = markup.element("h3", "In the long run")
            parts += [heading, _table(_of_outages(long_run), long_run)]
    note = "The intervals are those of the calculation. The data's own uncertainty is not in them."
    if not scope.is_narrow:
        note += " For narrower ones, give a time limit."
    return "".join([markup.paragraph(_opening(scope)), *parts, markup.paragraph(note, "note")])


def _opening(scope: Scope) -> str:
    if scope.is_timeless:
        return "The model has only fixed probabilities, so time plays no part."
    if scope.is_repaired:
        return f"Means {scope.when}. The MTTF is the mean time from the start to the first failure."
    return "The system is not repaired once it has failed."


def _table(lines: Iterator[Line], scope: Scope) -> str:
    """Return the lines that have an answer, and beneath them why the others have none."""
    rows, missing = list[tuple[str, ...]](), []
    for title, unit, question in lines:
        try:
            found = question()
        except MarkovSDError as error:
            missing.append(markup.paragraph(f"Left out, {title}: {error}.", "note"))
            continue
        whole = 100 if unit == "%" else None
        value, interval = digits.rounded(found.value, found.low, found.high, whole)
        rows.append((title, value, unit, interval, BASES[found.basis]))
        if title == "PFDavg" and (scope.span or math.inf) < scope.longest_test_interval:
            text = (
                f"Left out, SIL band: {scope.time(scope.horizon)} does not cover the longest test "
                f"interval of {scope.time(scope.longest_test_interval)}, so this PFDavg is too low."
            )
            missing.append(markup.paragraph(text, "warning"))
        elif title == "PFDavg":
            bands = " to ".join(dict.fromkeys(map(sil_band, (found.high, found.low))))
            basis = "IEC 61508, by the PFDavg alone"
            rows.append(("SIL band", sil_band(found.value), "low demand", bands, basis))
    return markup.table(HEADER, rows, "answers") + "".join(missing)


def sil_band(pfd: float) -> str:
    """Return the band of IEC 61508 for low demand."""
    level = sum(pfd < 10.0**-power for power in range(1, 5))
    return f"SIL {level}" if level else "none"


def _scaled(found: Explanation, factor: float) -> Explanation:
    value, low, high = found.value * factor, found.low * factor, found.high * factor
    return replace(found, value=value, low=low, high=high)


def _up(down: Explanation) -> Explanation:
    """Return the complement, in per cent."""
    up = replace(down, value=1 - down.value, low=max(1 - down.high, 0.0), high=1 - down.low)
    return _scaled(up, 100)


def _inverse(found: Explanation) -> Explanation:
    ends = found.value, found.high, found.low
    value, low, high = (1 / end if end else math.inf for end in ends)
    return replace(found, value=value, low=low, high=high)


def _lines(scope: Scope) -> Iterator[Line]:
    """Yield the questions that suit the model."""
    model, span, asked = scope.model, scope.span, scope.explained
    by = "" if scope.is_timeless else f" {scope.time(scope.horizon)}"
    if scope.is_repaired:
        yield from _of_outages(scope)
    else:
        yield f"Reliability{by and ' over'}{by}", "%", lambda: _up(scope.down)
        yield f"Probability of failure{by and ' by'}{by}", "", lambda: scope.down
    if not scope.is_timeless:
        yield "MTTF", scope.unit.text, lambda: scope.mttf
    if scope.is_repaired and scope.until:
        failed = cache(partial(asked, first_failure.unreliability, t=span))
        yield f"Reliability over{by}", "%", lambda: _up(failed())
        yield f"Probability of a failure by{by}", "", failed
    if isinstance(model, System) and model.demand is not None:
        served = partial(asked, multi_state.production_availability, t=span)
        yield "Production availability", "%", lambda: _scaled(served(), 100)
    if isinstance(model, System) and summary.is_priced(model):
        costs = partial(asked, rewards.cost_rate, t=span)
        yield "Cost", "a year", lambda: _scaled(costs(), scope.year)
    yield from _of_rewards(scope)


def of_rewards_alone(scope: Scope) -> str:
    """Return the answers of a chain that has no down state."""
    hint = "No state is down, so there is no reliability; name them with down= or --down."
    return _table(_of_rewards(scope), scope) + markup.paragraph(hint)


def _of_rewards(scope: Scope) -> Iterator[Line]:
    for name in scope.model.core.reward_names if isinstance(scope.model, Chain) else ():
        yield (
            f"The reward {name}, {'over ' + scope.time(scope.span) if scope.span else scope.when}",
            f"per {scope.unit.text}",
            partial(_mean_reward, scope, name),
        )


def _of_outages(scope: Scope) -> Iterator[Line]:
    if scope.is_safety_function:
        yield "PFDavg", "", lambda: scope.down
        yield "Risk reduction factor", "", lambda: _inverse(scope.down)
    yield "Availability", "%", lambda: _up(scope.down)
    if not scope.is_safety_function:
        yield "Unavailability", "", lambda: scope.down
    yield "Down time", "h a year", lambda: _scaled(scope.down, YEAR)
    yield "Failures", "a year", partial(_failures, scope)


def _failures(scope: Scope) -> Explanation:
    if scope.span is None:
        return _scaled(scope.explained(failure_frequency), scope.year)
    return _scaled(scope.explained(expected_failures, t=scope.span), scope.year / scope.span)


def _mean_reward(scope: Scope, name: str) -> Explanation:
    if scope.span is None:
        return scope.explained(rewards.reward_rate, name=name)
    total = scope.explained(rewards.accumulated_reward, name=name, t=scope.span)
    return _scaled(total, 1 / scope.span)
