"""Name a chain's flows after their states: R12 runs from state 1 to state 2."""

import re
from collections.abc import Hashable, Iterable, Sequence

from markovsd._common.text.names import unused

# 2, "S2" and "state 2"; or "S2: failed". A count, as in "2 up", is not a state's number.
_NUMBERED = re.compile(
    r"(?:[^\W\d]+[ -]?)?([0-9]{1,9})(?:\.0)?|(?:s|state)?[ _]?([0-9]{1,9}) ?[:(].*", re.IGNORECASE
)


def flow_names(
    states: Sequence[Hashable], pairs: Iterable[tuple[int, int]], parameters: Iterable[str]
) -> dict[tuple[int, int], str]:
    """Return a name for the flow between each pair of states, given by their indices."""
    subscripts, names = state_subscripts(states), {}
    taken = {*map(str, states), *parameters}
    for source, target in pairs:
        first, second = subscripts[source], subscripts[target]
        single_digits = len(states) <= 9 and re.fullmatch("[0-9]_[0-9]", f"{first}_{second}")
        name = f"R{first}{second}" if single_digits else f"R{first}_{second}"
        name = name if first.isdecimal() else f"R_{name[1:]}"
        if (first, second) != (str(source + 1), str(target + 1)):  # names by position never change
            name = unused(name, taken)
        names[source, target] = name
        taken.add(name)
    return names


def state_subscripts(states: Sequence[Hashable]) -> list[str]:
    """Return each state's number, or else its position, or its name if that would mislead."""
    matches = {index: _NUMBERED.fullmatch(str(state)) for index, state in enumerate(states)}
    numbers = {index: int(match[1] or match[2]) for index, match in matches.items() if match}
    used = set(numbers.values())
    if len(used) < len(numbers):  # as in A1 and B1, they do not number the states
        numbers, used = {}, set()
    subscripts = []
    for index, state in enumerate(states):
        if index in numbers or used.isdisjoint((0, index + 1)):
            subscripts.append(str(numbers.get(index, index + 1)))
        else:
            subscripts.append(str(state))
    return subscripts
