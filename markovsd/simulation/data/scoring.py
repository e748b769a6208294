"""What a run scores: a table with a row for each of some times, and a column for each channel."""

from dataclasses import field
from enum import IntEnum

import numpy as np

from markovsd._common.arrays import Floats
from markovsd.simulation.translator.runtime import Record


class Mode(IntEnum):
    """What a row holds. From `FIRST_FAILURES` on, a run ends at the system's first failure."""

    AT_TIMES = 0  # the state at its time
    TOTALS = 1  # integrals and counts up to its time
    FIRST_FAILURES = 2  # whether the first failure has come by its time
    DENSITIES = 3  # the rate of the first failure at its time


class Reward(IntEnum):
    """What the channel `REWARD` holds."""

    NONE = 0
    LOST_CAPACITY = 1  # below the `highest_reward`
    SHORTFALL = 2  # below the demand
    OF_STATE = 3  # of a chain, whose timed edges have channels of their own
    COST = 4


class Channel(IntEnum):
    """The first columns. After them come those of the levels, the leaves or the passages."""

    DOWN = 0
    FAILURES = 1  # of the system: their number, or at an instant their frequency
    REWARD = 2
    EVER_DOWN = 3
    UP = 4  # which, with weighted paths, is not simply the rest of `DOWN`
    # `FIRST_FAILURES` has no frequency and no reward, and uses their columns for the moments.
    SQUARED_FAILURE_TIME = FAILURES
    FAILURE_TIME = REWARD


class LeafChannel(IntEnum):
    """The columns of each leaf."""

    FAILURES = 0
    DOWN_TIME = 1
    SYSTEM_FAILURES = 2  # that it set off
    TIME_DOWN_WITH_SYSTEM = 3


class PassageChannel(IntEnum):
    """The columns of what a chain's timed edges earn: in total, or at an instant their rate."""

    GAINS = len(Channel)
    LOSSES = GAINS + 1


class LogColumn(IntEnum):
    """The columns of the event log, which has a row for each change of a leaf or of the system."""

    TIME = 0
    LEAF = 1  # for the system, the number of leaves
    STATUS = 2  # for the system, its `Outage`
    DUTY = 3
    STATE = 4  # of a chain; for a unit, 1 while it waits for a crew
    CAPACITY = 5
    FIRING = DUTY  # of a chain with clocks, which has a row for each event: the timer's row


CHANNELS, LEAF_CHANNELS, LOG_COLUMNS = len(Channel), len(LeafChannel), len(LogColumn)


class Scoring(Record):
    """What to score, and when."""

    mode: Mode
    times: Floats  # which increase
    reward: Reward = Reward.NONE
    highest_reward: float = 0.0  # for each unit of time
    highest_cost: float = 0.0  # of a failure or an overhaul
    # The reward at each passage of each timed arc of a chain, if any has one.
    passage_rewards: Floats = field(default_factory=lambda: np.zeros(0))
    levels: Floats = field(default_factory=lambda: np.zeros(0))  # of capacity, each with a channel
    by_leaf: bool = False  # whether each leaf has its channels
    frequencies: bool = False  # whether to score the frequency of failures at each time
    warm_up: float = 0.0  # before which nothing is of interest
    # From this row on, a total includes the row before it. With 0, each row is its own period.
    first_cumulative_row: int = 1
    longest_shift: float = 0.0  # each run puts off the warm-up and the times by a share of this
    time_scale: float = 1.0  # the unit in which the time of a first failure is squared
    keeps_runs: bool = False  # whether to return each run's table beside their sum
    needs_capacity: bool = False  # whether groups must track theirs, even with no demand
    log_rows: int = 0  # the room in the event log
