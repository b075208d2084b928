"""The states that a device can be in, and what moves it from one to another."""

from enum import Enum, IntEnum, auto


class State(IntEnum):
    """The numbers are those on the wire."""

    DISARMED = 0
    ARMED = 1
    STOPPED = 2
    FAULT = 3


class Trigger(Enum):
    ARM = auto()
    STOP = auto()
    FAULT = auto()
    CLEAR = auto()
    LAPSE = auto()
    """The arming has lapsed, because what would play is no longer what the person armed."""


# A trigger that a state does not list changes nothing. Only a fault ends with no person's act.
TRANSITIONS: dict[State, dict[Trigger, State]] = {
    State.DISARMED: {Trigger.STOP: State.STOPPED, Trigger.ARM: State.ARMED},
    State.ARMED: {
        Trigger.STOP: State.STOPPED,
        Trigger.FAULT: State.FAULT,
        Trigger.LAPSE: State.DISARMED,
    },
    State.FAULT: {
        Trigger.STOP: State.STOPPED,
        Trigger.CLEAR: State.ARMED,
        Trigger.LAPSE: State.DISARMED,
    },
    State.STOPPED: {Trigger.ARM: State.ARMED},
}
