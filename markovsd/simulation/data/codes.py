"""The small sets of values that the records' fields take."""

from enum import IntEnum


class Status(IntEnum):
    """What has become of a leaf. Up to `LATENT` it is apparently up."""

    WORKING = 0
    HIDDEN = 1  # failed unseen while running, so only a proof test can find it
    LATENT = 2  # failed unseen while not running, so a start shows it too
    UNDER_REPAIR = 3  # or in the queue for a crew
    FAILED = 4  # with no repair; or a chain in a down state
    AWAITING_PART = 5
    UNDER_OVERHAUL = 6

    @property
    def word(self) -> str:
        """The status as `history` shows it."""
        words = {Status.WORKING: "running", Status.AWAITING_PART: "awaiting a part"}
        return words.get(self, self.name.removeprefix("UNDER_").lower().replace("_", " "))


class Duty(IntEnum):
    """What a block is asked to do. A block in several places has the least of their duties."""

    RUNNING = 0
    MONITORED = 1  # on standby, where a failure is seen at once
    UNMONITORED = 2


class Role(IntEnum):
    """A member's part in its group. Only a standby group has members that are not in service."""

    IN_SERVICE = 0
    WAITING = 1
    OUT = 2


class Stage(IntEnum):
    """The steps that take no time, in the order in which those of one instant are taken."""

    SHARE_LOAD = 0
    START_UNIT = 1  # which shows a latent failure, and may fail itself
    ORDER_PART = 2
    CHANGE_OVER = 3
    FILL_OLD_VACANCY = 4  # with a common spare, for the group that has waited longest
    FILL_NEW_VACANCY = 5
    RETURN_AS_SPARE = 6
    RIDE_THROUGH = 7
    REQUEST_REPAIR = 8
    UPDATE_COLD = 9  # whether a unit will have to start when it is next called
    NONE = 10  # not on the agenda


class Policy(IntEnum):
    """How a trade's crews are given out."""

    UNLIMITED = 0
    PRIORITY = 1
    FIFO = 2
    SHARED = 3


class Outage(IntEnum):
    """Whether the system is down, and why."""

    NONE = 0
    UNPLANNED = 1
    PLANNED = 2
