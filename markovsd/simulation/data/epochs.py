"""A chain or a mission as the kernel reads it: epochs, in each of which the rates are constant."""

from markovsd._common.arrays import Floats, Int64s
from markovsd.simulation.translator.runtime import UNSET, Record


class SparseRows(Record):
    """A matrix of rates or probabilities, in compressed sparse rows."""

    totals: Floats  # by row
    starts: Int64s  # the first entry of each row, and then the end of the last
    columns: Int64s  # by entry
    values: Floats  # by entry


class Epoch(Record):
    """A stretch of time, with the rates in it and what each state does."""

    length: float
    rates: SparseRows
    closing_move: SparseRows | None  # from each state to the next, at the epoch's end
    capacities: Floats  # by state; 0 in a down state
    rewards: Floats  # by state
    damages: Int64s  # by state: how many transitions nearer to a down state than the start is
    following: "Epoch" = UNSET


def pick_entry(matrix: SparseRows, row: int, share: float) -> int:
    """Return the entry at which a row's running total passes a share of its sum."""
    left, entry = share * matrix.totals[row], int(matrix.starts[row])
    while entry < matrix.starts[row + 1] - 1 and left >= matrix.values[entry]:
        left -= matrix.values[entry]
        entry += 1
    return entry


def adds_damage(epoch: Epoch, state: int, entry: int) -> bool:
    """Tell whether a transition from a state leads nearer to a down state."""
    return bool(epoch.damages[epoch.rates.columns[entry]] > epoch.damages[state])


def count_damaging(epoch: Epoch, state: int) -> int:
    """Return how many of a state's transitions add damage."""
    count = 0
    for entry in range(epoch.rates.starts[state], epoch.rates.starts[state + 1]):
        count += adds_damage(epoch, state, entry)
    return count


def damaging_entry(epoch: Epoch, state: int, number: int) -> int:
    """Return one of those transitions, counted from 0."""
    entry = int(epoch.rates.starts[state]) - 1
    while number >= 0:
        entry += 1
        number -= adds_damage(epoch, state, entry)
    return entry
