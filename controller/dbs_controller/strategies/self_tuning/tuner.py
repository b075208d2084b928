"""Chooses each bin's stimulus, and each cycle whether to probe, suppress, rest or stop."""

import math
import random
from collections.abc import Callable, Sequence
from enum import Enum, auto
from statistics import fmean

import numpy as np

from dbs_controller.strategies.self_tuning.forms import Form
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.guards import HELPING, Band, Change, Harm, Outlasting
from dbs_controller.strategies.self_tuning.history import SIGNAL, Array, History, without_artifact
from dbs_controller.strategies.self_tuning.learner import Learner
from dbs_controller.strategies.self_tuning.parameters import SelfTuningParameters
from dbs_controller.strategies.self_tuning.plan import Plan
from dbs_controller.strategies.self_tuning.posterior import Orders
from dbs_controller.strategies.self_tuning.probes import Probes
from dbs_controller.strategies.self_tuning.trim import Trim
from dbs_protocol.wire.events import EventName

# Logarithms of the odds that pulses have an effect. It acts from the first. Its patience runs until
# the second, which chance reaches in one run of 100 at most.
LIKELY, _PROVEN = 2.0, 4.6
# A weak effect is slow to show. While the odds are over the first, it has this many times as long.
_HOPEFUL, _GRACE = 1.0, 2.0
# From this certainty, more of the response is known than not.
_KNOWN = 0.5
# A stimulus is at most this many times the largest so far, beyond which the model is a guess.
_TRUST = 2.0
# If the largest probes stir the rhythm less than this, 20 in a row could not move it by 5%.
_NEGLIGIBLE = 1e-4
# After harm it waits this long, and twice as long each time. The second half joins the baseline.
_BACK_OFF_CYCLES = 20
# It is not helping if the power stays near the usual for the first of these times. The baseline
# may have misled, so it then measures the rhythm again for the second.
_TRIAL_CYCLES, _CHECK_CYCLES = 120, 40
# To tell an effect from an artifact it works for the first of these, and pauses for the second:
# two cycles for the last stimulus and its tail, and two to measure in.
_BETWEEN_PAUSES_CYCLES, _PAUSE_CYCLES = 16, 4
# After this many cycles in a row with an outlier, the signal is no longer the one that it knew.
_BLIND_CYCLES = 10
# Under this share of its power a rhythm may be gone: 200 units out of step leave as much.
_QUIET = 0.07**2
# The best stimuli leave a flat spectrum, which could not be told from a lead that has come off. So
# a quiet rhythm gets this share of them and keeps a peak; and the second while that is faint.
_QUIET_GAIN, _FAINT_GAIN = 0.6, 0.25
# After a rest that was this long, the next begins almost at once.
_LONG_REST_CYCLES, _BRIEF_WORK_CYCLES = 30, 4


class Stage(Enum):
    PROBING = auto()
    SUPPRESSING = auto()
    PAUSING = auto()
    RESTING = auto()
    BACKED_OFF = auto()
    CHECKING = auto()
    NO_EFFECT = auto()
    """The last stage. The strategy tries again with a new tuner."""


class Tuner:
    def __init__(
        self,
        settings: SelfTuningParameters,
        grid: Grid,
        forms: Sequence[Form],
        baseline: Array,
        tell: Callable[[EventName], None],
    ) -> None:
        """`forms` are tried in turn, until one has an effect."""
        self._settings, self.grid, self._tell = settings, grid, tell
        self.form, *self._spare = forms
        self._orders = Orders.on(grid, settings.longest_delay_cycles, self.form.hides_signal)
        self._memory = grid.bins(settings.memory_cycles)
        ahead = grid.skipped + grid.choices + max(len(form.pattern) for form in forms)
        self.history = history = History(grid, self._memory, ahead, baseline)
        self._band, self._random = Band(grid), random.Random(0)
        self._unstimulated = self._band.powers(history.last(history.count))
        self._harm = Harm(self._unstimulated)
        # Numbers of bins.
        self._free_from = self._sound_from = self._cycle_end = self._first_pulse = history.count
        self._able = self._misled = self._quiet = self._outlier = self._ramping = False
        self._blind = 0
        self._wait, self._unproven, self._cycles = _BACK_OFF_CYCLES, 0, 0
        # The largest size so far, and the largest that suppressing may use.
        self._given = self._most = 0.0
        self._powers: list[float] = []
        self._artifact: list[float] = []
        self._begin_learning()

    @property
    def plan(self) -> Plan | None:
        return self._learner.plan

    @property
    def lost(self) -> bool:
        return self._blind >= _BLIND_CYCLES

    @property
    def usual(self) -> float:
        """The unstimulated rhythm's power."""
        return self._harm.usual

    def add(self, level: float, rhythm: bool) -> None:
        """End a bin, whose mean may be NaN."""
        self.catch_up()
        history = self.history
        if not history.add(level, self._artifact):
            self._sound_from = history.count + self._orders.own
            self._outlier = self._outlier or not math.isnan(level)
        elif not rhythm:
            history.forget(history.count - 1)
        if self._learner.adopt_if_due() and self.plan:
            self._artifact = self.plan.posterior.artifact.tolist()
            self._judge(self.plan)

    def choose(self, faint: bool, ramping: bool = False) -> tuple[int, float]:
        """How many bins after the first that can be reached, and the size, which may be 0.

        While the current is `ramping` up, the lack of an effect does not count against the pulses.
        """
        history, plan, stage = self.history, self._learner.plan, self.stage
        self._ramping = ramping
        self._able = self._able or history.count >= self._sound_from
        first, choices = max(0, self._free_from - history.count), self.grid.choices
        if not plan or first >= choices or history.count < self._sound_from:
            return 0, 0.0
        if stage is Stage.SUPPRESSING:
            cells, signed = history.around(self._orders.charge, self._ahead), self.form.signed
            sizes = self._trim.apply(plan.weights.dot(cells).tolist())[first:]
            size = max(sizes, key=abs) if signed else max(sizes[:-1])
            choice = first + sizes.index(size)
            if choice == choices:
                return 0, 0.0  # the best moment is the next frame's, with more to go on
            if self._quiet:
                size *= _FAINT_GAIN if faint else _QUIET_GAIN
            return choice, max(-self._most * signed, min(self._most, size))
        if stage is Stage.PROBING:
            return first, self._probes.draw(history.count + first)
        return 0, 0.0

    def give(self, choice: int, size: float) -> int:
        """Note a stimulus that is to be played, and return its bin."""
        index = self.history.count + self.grid.skipped + choice
        self._free_from = self.history.count + choice + len(self.form.pattern)
        self._given = max(self._given, abs(size))
        self._charge(index, size)
        return index

    def withdraw(self, index: int, size: float) -> None:
        self.catch_up()
        self._charge(index, -size)

    def resume(self) -> None:
        """Probes may have grown only because no current reached the tissue, as with an isolator
        that was switched off. So unless an effect is proven, it learns anew from the smallest."""
        self.catch_up()
        if self.stage is Stage.PROBING or (self.stage is Stage.SUPPRESSING and not self._proven):
            self._unproven = 0
            self._begin_learning()

    def idle(self) -> None:
        if not self.catch_up():
            self._learner.idle()

    def catch_up(self) -> bool:
        """Review a cycle that has ended. Every caller does this first, so when is no matter."""
        if self.history.count < self._cycle_end:
            return False
        self._cycle_end = self.history.count + self.grid.bins(1)
        able, self._able = self._able, False
        self._blind, self._outlier = self._outlier * (self._blind + 1), False
        if able and self.plan:
            self._review(self.plan)
        if able or not self.plan:
            self._learner.refit_if_due()
        return True

    def _charge(self, index: int, size: float) -> None:
        for lag, share in enumerate(self.form.pattern):
            if share:
                self.history.charge(index + lag, share * size)

    def _begin_learning(self) -> None:
        history, grid, form = self.history, self.grid, self.form
        history.forget(self._first_pulse)
        self._first_pulse, self._given = history.count, 0.0
        self._learner = Learner(history, grid, self._orders, form.pattern, self._memory)
        self._probes = Probes(grid, form, self._settings.probe_power, self._random)
        self._trim, self._change, self._proven = Trim(grid, form.signed), Change(), False
        self._outlasting = Outlasting()
        self._ahead = grid.skipped + grid.choices + len(form.pattern)
        self._until_rest = self._settings.rest_every_cycles
        self._held: list[float] = []
        self._enter(Stage.PROBING)

    def _enter(self, stage: Stage, news: EventName | None = None) -> None:
        self.stage, self._cycles = stage, 0
        if news:
            self._tell(news)

    def _review(self, plan: Plan) -> None:
        stage, cycle = self.stage, self.grid.bins(1)
        rows = self.history.last(self._orders.charge + cycle)
        signal = without_artifact(rows, plan.posterior.artifact)
        power = self._band.power(signal)
        self._quiet = power < _QUIET * self.usual
        self._cycles += 1
        if stage is Stage.BACKED_OFF:
            self._powers.append(power)
            if self._cycles >= self._wait:
                self._end_back_off()
        elif stage is Stage.CHECKING:
            self._powers.append(power)
            if self._cycles >= _CHECK_CYCLES:
                self._conclude_check()
        elif stage is Stage.PAUSING:
            if self._cycles >= _PAUSE_CYCLES:
                self._conclude_pause(power)
        elif stage is Stage.RESTING:
            if not self._quiet:
                long = self._cycles > _LONG_REST_CYCLES
                self._until_rest = _BRIEF_WORK_CYCLES if long else self._settings.rest_every_cycles
                self._enter(Stage.SUPPRESSING)
        elif stage is Stage.NO_EFFECT:
            pass
        elif self._harm.found(power):
            self._powers, self._misled = [], stage is Stage.SUPPRESSING
            self._enter(Stage.BACKED_OFF, EventName.BACKED_OFF)
        elif stage is Stage.PROBING:
            self._probes.grow(plan, self.usual)
            self._lose_patience(plan)
        elif self._change.found(rows, cycle, plan.posterior, power):
            self._tell(EventName.RESPONSE_CHANGED)
            self._begin_learning()
        else:
            self._hold(plan, power, float(np.var(rows[:, SIGNAL] - signal)))

    def _hold(self, plan: Plan, power: float, artifact: float) -> None:
        self._limit(plan)
        if self._harm.steady:
            lag = 1 + round((self.grid.skipped + plan.posterior.delay) / self.grid.cycle)
            self._trim.next_cycle(power, lag, self._most == 1)
        if plan.posterior.evidence < _PROVEN:
            self._lose_patience(plan)
            return
        doubtful = self.form.hides_signal and self._harm.steady and not self._outlasting.verdict
        if not (doubtful or self._proven):
            self._proven = True
            self._tell(EventName.EFFECT_FOUND)
        self._unproven = max(0, self._unproven - 1)
        self._until_rest -= self._quiet
        self._held.append(power)
        if doubtful and self._cycles >= _BETWEEN_PAUSES_CYCLES and power < HELPING * self.usual:
            if self._outlasting.in_doubt(power / self.usual, artifact / self.usual):
                self._enter(Stage.PAUSING)
        elif self._until_rest <= 0 and self._quiet:
            self._enter(Stage.RESTING)
        elif len(self._held) >= _TRIAL_CYCLES and fmean(self._held) > HELPING * self.usual:
            self._powers = []
            self._enter(Stage.CHECKING)
        elif len(self._held) >= _TRIAL_CYCLES:
            self._held = []

    def _conclude_pause(self, power: float) -> None:
        self._outlasting.weigh(power / self.usual)
        if self._outlasting.verdict is False:
            self._begin_learning()
            self._give_up()
        else:
            self._enter(Stage.SUPPRESSING)

    def _conclude_check(self) -> None:
        held, self._held = fmean(self._held), []
        self._add_baseline(self._powers)
        if held < HELPING * max(self.usual, fmean(self._powers)):
            self._enter(Stage.SUPPRESSING)
        else:
            self._begin_learning()
            self._give_up()

    def _lose_patience(self, plan: Plan) -> None:
        self._unproven += not self._ramping
        share = _GRACE if plan.posterior.evidence > _HOPEFUL else 1
        if self._unproven > share * self._settings.patience_cycles:
            self._give_up()

    def _give_up(self) -> None:
        self._unproven = 0
        if self._spare:
            self.form = self._spare.pop(0)
            self._begin_learning()
        else:
            self._enter(Stage.NO_EFFECT)

    def _add_baseline(self, powers: list[float]) -> None:
        """The rhythm may have grown by itself, so the older cycles soon give way."""
        before = self.usual
        self._unstimulated = np.append(
            self._unstimulated[-max(_CHECK_CYCLES, len(powers)) :], powers
        )
        self._harm = Harm(self._unstimulated)
        self.history.farthest *= math.sqrt(max(1.0, self.usual / before))

    def _end_back_off(self) -> None:
        self._add_baseline(self._powers[self._wait // 2 :])
        self._wait *= 2
        if self._misled:
            self._begin_learning()
        else:
            self._probes.halve()
            self._enter(Stage.PROBING)

    def _judge(self, plan: Plan) -> None:
        stage = self.stage
        useless = self._probes.stir(plan, self.usual) < _NEGLIGIBLE
        sure = plan.posterior.evidence > LIKELY and plan.certainty > _KNOWN and not useless
        self._probes.resize(plan, self.usual)
        self._limit(plan)
        if sure and stage is Stage.PROBING:
            self._enter(Stage.SUPPRESSING)
        elif not sure and stage is Stage.SUPPRESSING:
            self._enter(Stage.PROBING)
        elif useless and stage is Stage.PROBING:
            self._give_up()

    def _limit(self, plan: Plan) -> None:
        gentle = self._settings.max_push * math.sqrt(self.usual) / (plan.push + 1e-300)
        self._most = min(1.0, max(min(gentle, _TRUST * self._given), self.form.least))
