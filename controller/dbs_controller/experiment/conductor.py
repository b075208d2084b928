"""Runs each condition's blocks in turn. To the pipeline, the experiment is one strategy."""

import math
import random
from collections import deque
from typing import Any

from dbs_controller.experiment.controls import Replay, SurrogatePhase
from dbs_controller.experiment.settings import Arm, Experiment
from dbs_controller.strategies.base import (
    Context,
    Observation,
    Stimulus,
    Strategy,
    StrategySettings,
    build_strategy,
)
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.pulse_size import PulseSize, largest
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Change, Event


def _block_order(arms: list[Arm], repeats: int, rng: random.Random) -> list[tuple[int, Arm]]:
    """Return each block's repeat, from 1, and its condition, shuffled within each repeat."""
    blocks = []
    for repeat in range(1, repeats + 1):
        turn = [arm for arm in arms for _ in range(arm.times)]
        rng.shuffle(turn)
        for replay in [arm for arm in arms if arm.of and repeat == 1]:
            # The first replay must come after a block of the condition that it replays.
            first, source = (
                next(index for index, arm in enumerate(turn) if arm.name == name)
                for name in (replay.name, replay.of)
            )
            if first < source:
                turn[first], turn[source] = turn[source], turn[first]
        blocks += [(repeat, arm) for arm in turn]
    return blocks


def _peak_ma(strategy: Strategy) -> float:
    size = strategy.largest_pulse()
    return math.inf if size is None else size.current_ma


class Conductor(Strategy):
    def __init__(self, experiment: Experiment, default: StrategySettings, context: Context) -> None:
        self._experiment = experiment
        arms, self._rng = experiment.arms(default), random.Random(experiment.seed or 0)
        self._waiting = deque(_block_order(arms, experiment.repeats, self._rng))
        self._total = len(self._waiting)
        self._strategies: dict[str, Strategy] = {}
        for arm in (arm for arm in arms if arm.control not in ("none", "replay")):
            try:
                self._strategies[arm.name] = build_strategy(arm.strategy, context)
            except MismatchError as error:
                raise MismatchError(f"in the condition '{arm.name}', {error}") from None
        self.needs_rhythm = any(each.needs_rhythm for each in self._strategies.values())
        self.timed_by_phase = any(
            each.needs_rhythm and each.timed_by_phase for each in self._strategies.values()
        )
        self.reads_other_channels = any(
            each.reads_other_channels for each in self._strategies.values()
        )
        # A ramp is given outside the blocks, and always by one strategy, so that it unblinds none.
        self._lead_in = max(self._strategies.values(), key=_peak_ma, default=None)
        self.applies_ramp = self._lead_in is None or self._lead_in.applies_ramp
        self._last_ramp = 0.0
        self._active: Strategy | None = None
        self._surrogate: SurrogatePhase | None = None
        self._given: list[Stimulus] = []
        self._replayable: dict[str, list[Stimulus]] = {arm.of: [] for arm in arms if arm.of}
        self._events: list[Event] = []
        self._cautions: set[str] = set()
        self._in_block = self._begun = self._over = False
        self._last_s, self._start_s, self._rested_s = 0.0, 0.0, 0.0
        self._amplitudes = self._frames = 0.0
        # The time since which the next block has been due, and how long it may take to finish.
        self._since_s = math.inf
        self._patience_s = experiment.patience_s + experiment.rest_s + experiment.block_s

    def step(self, now: Observation) -> Stimulus | None:
        last_s, self._last_s = self._last_s, now.time_s
        if self._over:
            return None
        if now.baseline or not now.armed:
            self._since_s = now.time_s
        if self._in_block and (not now.armed or now.ramp < 1):
            self._end(last_s, "a stop or a fault")
        elif self._in_block and now.time_s >= self._start_s + self._experiment.block_s:
            self._end(self._start_s + self._experiment.block_s, "")
        ramping = now.ramp < 1 and now.armed and not now.baseline
        if ramping and self._waiting and not self._late(now):
            return self._ramp_up(now)
        if not self._in_block:
            self._rest(now)
        return self._give(now) if self._in_block else None

    def another(self, now: Observation) -> Stimulus | None:
        if self._surrogate:
            self._surrogate.overwrite(now)
        stimulus = self._active.another(now) if self._active else None
        return self._within_block(stimulus, now) if self._in_block else stimulus

    def wait(self, time_s: float, armed: bool, cause: str) -> None:
        """Call this in place of `step` while the signal or the source's clock has a fault."""
        self._since_s = min(self._since_s, time_s) if armed else time_s
        self._rested_s = time_s + self._experiment.rest_s
        if self._in_block:
            self._end(self._last_s, "a fault in the signal")
        elif time_s > self._since_s + self._patience_s and not self._over:
            trouble = "on a clock that was not steady" if cause == "clock" else "flat or missing"
            failed = EventName.EXPERIMENT_ABANDONED, f"the signal was {trouble}"
            self._finish(time_s, *(failed if self._waiting else (EventName.EXPERIMENT_DONE, "")))

    def not_played(self, onset_s: float) -> None:
        self._given = [each for each in self._given if each.onset_s != onset_s - self._start_s]
        if self._active:
            self._active.not_played(onset_s)

    def idle(self) -> None:
        if self._active:
            self._active.idle()

    def change(self, change: Change) -> None:
        raise MismatchError("an experiment's blocks could no longer be compared")

    def largest_pulse(self) -> PulseSize | None:
        sizes = [each.largest_pulse() for each in self._strategies.values()]
        return None if None in sizes else largest(filter(None, sizes))

    def on_resume(self) -> None:
        for strategy in self._strategies.values():
            strategy.on_resume()

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        for event in (each for one in self._strategies.values() for each in one.take_events()):
            # Conditions that share a strategy would each repeat its caution.
            if event.name != EventName.CAUTION or event.detail not in self._cautions:
                self._cautions.add(event.detail)
                events.append(event)
        return events

    def _late(self, now: Observation) -> bool:
        return now.time_s > self._since_s + self._patience_s

    def _ramp_up(self, now: Observation) -> Stimulus | None:
        """Ramp the current up before the rest, as a block at part of it could not be compared."""
        self._active, self._surrogate = self._lead_in, None
        self._rested_s = now.time_s + self._experiment.rest_s
        if now.ramp > self._last_ramp:
            self._since_s = now.time_s
        self._last_ramp = now.ramp
        return self._active.step(now) if self._active else None

    def _rest(self, now: Observation) -> None:
        experiment = self._experiment
        if self._waiting and (now.baseline or not now.armed):
            self._rested_s = now.time_s + experiment.rest_s
        # Every condition waits for a rhythm alike. Otherwise the no-stimulation control would
        # start on a smaller rhythm than the others.
        rhythm = not now.calibrating and (now.rhythm or not self.needs_rhythm)
        rested = now.time_s >= self._rested_s and now.armed and not now.baseline
        if not self._waiting:
            if now.time_s >= self._rested_s:
                self._finish(now.time_s, EventName.EXPERIMENT_DONE)
        elif self._late(now):
            cause = "the signal kept failing" if rhythm else "there was no rhythm"
            if rhythm and now.ramp < 1:
                cause = "its strongest condition gave too few pulses to ramp the current up"
            self._finish(now.time_s, EventName.EXPERIMENT_ABANDONED, cause)
        elif rested and rhythm:
            self._begin(now)
            return
        # Every strategy sees the baseline, and then only its own blocks and the rests before them.
        now.may_stimulate = False
        for name, strategy in self._strategies.items():
            if not self._begun or (self._waiting and name == self._waiting[0][1].name):
                strategy.step(now)

    def _begin(self, now: Observation) -> None:
        _, arm = self._waiting[0]
        self._in_block = self._begun = True
        self._start_s, self._given = now.time_s, []
        self._amplitudes = self._frames = 0.0
        self._active, self._surrogate = self._strategies.get(arm.name), None
        if arm.of:
            self._active = Replay(self._replayable[arm.of], now.time_s)
        elif arm.control in ("random-phase", "open-loop"):
            self._surrogate = SurrogatePhase(now, self._rng, jittered=arm.control == "random-phase")
        turn_s = self._experiment.block_s + self._experiment.rest_s
        self._tell(now.time_s, EventName.BLOCK, left_s=len(self._waiting) * turn_s, turn_s=turn_s)

    def _give(self, now: Observation) -> Stimulus | None:
        self._amplitudes += now.amplitude
        self._frames += 1
        if self._surrogate:
            self._surrogate.overwrite(now)
        return self._within_block(self._active.step(now) if self._active else None, now)

    def _within_block(self, stimulus: Stimulus | None, now: Observation) -> Stimulus | None:
        if not (self._active and stimulus and now.may_stimulate):
            return None
        if stimulus.onset_s >= self._start_s + self._experiment.block_s:
            self._active.not_played(stimulus.onset_s)
            return None
        if self._waiting[0][1].name in self._replayable:
            self._given.append(Stimulus(stimulus.onset_s - self._start_s, dict(stimulus.shapes)))
        return stimulus

    def _end(self, time_s: float, cut: str) -> None:
        self._tell(time_s, EventName.BLOCK_END, cut=cut, amplitude=self._amplitudes / self._frames)
        self._in_block, self._rested_s = False, self._last_s + self._experiment.rest_s
        if not cut:
            self._since_s = time_s
            if (name := self._waiting.popleft()[1].name) in self._replayable:
                self._replayable[name] = self._given

    def _finish(self, time_s: float, name: EventName, detail: str = "") -> None:
        self._over = True
        self._events.append(Event(time_s, name, detail))

    def _tell(self, time_s: float, name: EventName, **more: Any) -> None:
        """Record an event. For blinding, the condition is only in `values`, which no log prints."""
        repeat, arm = self._waiting[0]
        number = self._total - len(self._waiting) + 1
        about = {"condition": arm.name, "control": arm.control, "target_deg": arm.phase_deg}
        place = {"block": number, "blocks": self._total, "repeat": repeat}
        detail = f"{number} of {self._total}"
        self._events.append(Event(time_s, name, detail, values=place | about | more))
