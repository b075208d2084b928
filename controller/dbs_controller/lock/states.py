"""Whether the estimate can be trusted, as one transition table."""

from enum import Enum, auto

from dbs_controller.estimators.base import Estimator


class State(Enum):
    """The value is the cause under which the summary counts the time without pulses."""

    SETTLING = "signal"
    """At the start and after a disturbance, until the estimator has had `lock_s` of signal."""
    UNCALIBRATED = "calibration"
    """It has learnt from artifacts, and there is too little clean signal to learn anew."""
    LOCKED = ""


class Trigger(Enum):
    DISTURBED = auto()
    SETTLED = auto()
    SIGNAL_LACKING = auto()
    SIGNAL_ENOUGH = auto()


# A trigger that is not listed changes nothing.
TRANSITIONS = {
    State.SETTLING: {Trigger.SETTLED: State.LOCKED, Trigger.SIGNAL_LACKING: State.UNCALIBRATED},
    State.UNCALIBRATED: {Trigger.SIGNAL_ENOUGH: State.SETTLING},
    State.LOCKED: {Trigger.DISTURBED: State.SETTLING, Trigger.SIGNAL_LACKING: State.UNCALIBRATED},
}


class Lock:
    def __init__(self, estimator: Estimator, rate_hz: float) -> None:
        self.state = State.SETTLING
        self._estimator, self._rate_hz, self._settles = estimator, rate_hz, 0.0

    def fire(self, trigger: Trigger) -> None:
        self.state = TRANSITIONS[self.state].get(trigger, self.state)

    def disturb(self, sample: int, least: int = 0) -> None:
        """The samples before this one were wrong. It settles no sooner than `least` samples on."""
        wait = max(least, self._estimator.lock_s * self._rate_hz)
        self._settles = max(self._settles, sample + wait)
        self.fire(Trigger.DISTURBED)

    def hold(self, next_sample: int) -> str:
        """Return why no pulse may be given now, or nothing."""
        if next_sample > self._settles:
            self.fire(Trigger.SETTLED)
        return self.state.value
