"""The supervisor: it chooses each bin's stimulus, and reviews its mode once a cycle."""

import math
import random
from collections.abc import Callable, Sequence
from enum import Enum, auto
from statistics import fmean

import numpy as np

from dbs_controller.dsp import TINY, Array
from dbs_controller.strategies.self_tuning.arx import Orders
from dbs_controller.strategies.self_tuning.control_law import ControlLaw
from dbs_controller.strategies.self_tuning.detectors import (
    HELPING,
    BandPower,
    HarmCusum,
    PauseTest,
    ResponseChangeCusum,
)
from dbs_controller.strategies.self_tuning.extremum_seeking import ExtremumSeeker
from dbs_controller.strategies.self_tuning.forms import Form
from dbs_controller.strategies.self_tuning.grid import Grid
from dbs_controller.strategies.self_tuning.history import SIGNAL, History, without_artifact
from dbs_controller.strategies.self_tuning.learner import Learner
from dbs_controller.strategies.self_tuning.parameters import SelfTuningParameters
from dbs_controller.strategies.self_tuning.probes import Probes
from dbs_protocol.wire.events import EventName

# Log odds that pulses have an effect. Suppression may begin at `LIKELY`. `patience_cycles` runs
# until `_PROVEN`, which chance reaches in at most one run of 100.
LIKELY, _PROVEN = 2.0, 4.6
# A weak effect is slow to show, so log odds over `_HOPEFUL` multiply the patience by `_GRACE`.
_HOPEFUL, _GRACE = 1.0, 2.0
# Suppression needs this `ControlLaw.certainty`, at which half of the response's energy is known.
_KNOWN = 0.5
# The trust region: a stimulus is at most this multiple of the largest so far.
_TRUST = 2.0
# If the largest probes add less than this share of power, 20 in a row could not move it by 5%.
_NEGLIGIBLE = 1e-4
# The first wait after harm. Each wait doubles the next, and its second half joins the baseline.
_BACK_OFF_CYCLES = 20
# If the power stays near the baseline's for `_TRIAL_CYCLES`, the baseline may have been too low.
# It is then measured again for `_CHECK_CYCLES`.
_TRIAL_CYCLES, _CHECK_CYCLES = 120, 40
# The timing of the `PauseTest`. A pause has two cycles for the artifact to fade and two to measure.
_BETWEEN_PAUSES_CYCLES, _PAUSE_CYCLES = 16, 4
# After this many cycles in a row with an outlier, the signal counts as changed.
_LOST_CYCLES = 10
# Under this share of its baseline power a rhythm may be gone: 200 incoherent units leave as much.
_QUIET = 0.07**2
# Optimal stimuli leave a flat spectrum, which looks like a disconnected lead. To keep a peak, they
# are scaled by `_QUIET_GAIN` while the rhythm is quiet, and by `_FAINT_GAIN` if the peak is faint.
_QUIET_GAIN, _FAINT_GAIN = 0.6, 0.25
# After a rest of over `_LONG_REST_CYCLES`, the next is due after only `_BRIEF_WORK_CYCLES`.
_LONG_REST_CYCLES, _BRIEF_WORK_CYCLES = 30, 4


class Mode(Enum):
    """Only PROBING and SUPPRESSING give pulses."""

    PROBING = auto()
    SUPPRESSING = auto()
    PAUSING = auto()  # to tell suppression from an artifact
    RESTING = auto()  # until the rhythm returns
    BACKED_OFF = auto()  # after the rhythm has grown
    CHECKING = auto()  # to measure the baseline again
    NO_EFFECT = auto()  # for good: the strategy tries again with a new tuner


class _Trigger(Enum):
    MODEL_CERTAIN = auto()
    MODEL_UNCERTAIN = auto()
    HARM = auto()
    ARTIFACT_SUSPECTED = auto()
    REST_DUE = auto()
    NOT_HELPING = auto()
    CONTINUE = auto()  # a time without pulses is over, and the model is kept
    RELEARN = auto()  # the model has been discarded
    GIVE_UP = auto()


_TRANSITIONS: dict[Mode, dict[_Trigger, Mode]] = {
    Mode.PROBING: {
        _Trigger.MODEL_CERTAIN: Mode.SUPPRESSING,
        _Trigger.HARM: Mode.BACKED_OFF,
        _Trigger.RELEARN: Mode.PROBING,
        _Trigger.GIVE_UP: Mode.NO_EFFECT,
    },
    Mode.SUPPRESSING: {
        _Trigger.MODEL_UNCERTAIN: Mode.PROBING,
        _Trigger.HARM: Mode.BACKED_OFF,
        _Trigger.ARTIFACT_SUSPECTED: Mode.PAUSING,
        _Trigger.REST_DUE: Mode.RESTING,
        _Trigger.NOT_HELPING: Mode.CHECKING,
        _Trigger.RELEARN: Mode.PROBING,
        _Trigger.GIVE_UP: Mode.NO_EFFECT,
    },
    Mode.PAUSING: {_Trigger.CONTINUE: Mode.SUPPRESSING, _Trigger.RELEARN: Mode.PROBING},
    Mode.RESTING: {_Trigger.CONTINUE: Mode.SUPPRESSING},
    Mode.BACKED_OFF: {_Trigger.CONTINUE: Mode.PROBING, _Trigger.RELEARN: Mode.PROBING},
    Mode.CHECKING: {_Trigger.CONTINUE: Mode.SUPPRESSING, _Trigger.RELEARN: Mode.PROBING},
    Mode.NO_EFFECT: {},
}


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
        self.form, *self._spare_forms = forms
        self._orders = Orders.on(grid, settings.longest_delay_cycles, self.form.hides_signal)
        self._memory = grid.bins(settings.memory_cycles)
        ahead = grid.skipped + grid.choices + max(len(form.pattern) for form in forms)
        self.history = history = History(grid, self._memory, ahead, baseline)
        self._band, self._random = BandPower(grid), random.Random(0)
        self._unstimulated = self._band.each_cycle(history.last(history.count))
        self._harm = HarmCusum(self._unstimulated)
        # These four are bin numbers.
        self._free_from = self._valid_from = self._cycle_end = self._first_pulse = history.count
        self._could_stimulate = self._model_harmed = False
        self._quiet = self._outlier = self._ramping = False
        self._outlier_cycles = 0
        self._back_off_cycles, self._unproven, self._cycles = _BACK_OFF_CYCLES, 0, 0
        # The largest size so far, and the largest that suppressing may use.
        self._largest_given = self._size_limit = 0.0
        self._powers: list[float] = []
        self._artifact: list[float] = []
        self.mode = Mode.PROBING
        self._begin_learning()

    @property
    def law(self) -> ControlLaw | None:
        return self._learner.law

    @property
    def lost(self) -> bool:
        """Whether outliers have lasted so long that the signal must have changed."""
        return self._outlier_cycles >= _LOST_CYCLES

    @property
    def baseline_power(self) -> float:
        return self._harm.baseline_power

    def add(self, level: float, rhythm: bool) -> None:
        """End a bin, whose mean may be NaN."""
        self.catch_up()
        history = self.history
        if not history.add(level, self._artifact):
            self._valid_from = history.count + self._orders.na
            self._outlier = self._outlier or not math.isnan(level)
        elif not rhythm:
            history.forget(history.count - 1)
        if self._learner.adopt_if_due() and self.law:
            self._artifact = self.law.posterior.artifact.tolist()
            self._review_model(self.law)

    def choose(self, faint: bool, ramping: bool = False) -> tuple[int, float]:
        """Return the next stimulus's bin, counted from the first in reach, and its size or 0.

        While the current is `ramping` up, the lack of an effect does not count against the pulses.
        """
        history, law, mode = self.history, self._learner.law, self.mode
        self._ramping = ramping
        self._could_stimulate = self._could_stimulate or history.count >= self._valid_from
        first, choices = max(0, self._free_from - history.count), self.grid.choices
        if not law or first >= choices or history.count < self._valid_from:
            return 0, 0.0
        if mode is Mode.SUPPRESSING:
            cells, signed = history.around(self._orders.nb, self._ahead), self.form.signed
            sizes = self._seeker.apply(law.gains.dot(cells).tolist())[first:]
            size = max(sizes, key=abs) if signed else max(sizes[:-1])
            choice = first + sizes.index(size)
            if choice == choices:
                return 0, 0.0  # the best bin is left to the next frame, which has newer data
            if self._quiet:
                size *= _FAINT_GAIN if faint else _QUIET_GAIN
            return choice, max(-self._size_limit * signed, min(self._size_limit, size))
        if mode is Mode.PROBING:
            return first, self._probes.draw(history.count + first)
        return 0, 0.0

    def give(self, choice: int, size: float) -> int:
        """Note a stimulus that is to be played, and return its bin."""
        index = self.history.count + self.grid.skipped + choice
        self._free_from = self.history.count + choice + len(self.form.pattern)
        self._largest_given = max(self._largest_given, abs(size))
        self._charge(index, size)
        return index

    def withdraw(self, index: int, size: float) -> None:
        self.catch_up()
        self._charge(index, -size)

    def resume(self) -> None:
        """Start again from the smallest probes, unless an effect is proven.

        Probes may have grown only because no current reached the tissue, as with an isolator that
        was switched off.
        """
        self.catch_up()
        if self.mode is Mode.PROBING or (self.mode is Mode.SUPPRESSING and not self._proven):
            self._unproven = 0
            self._begin_learning()

    def idle(self) -> None:
        if not self.catch_up():
            self._learner.idle()

    def catch_up(self) -> bool:
        """Review the last cycle if it has ended, and return whether it had.

        The real-time path calls this too, so no result depends on whether `idle` ran.
        """
        if self.history.count < self._cycle_end:
            return False
        self._cycle_end = self.history.count + self.grid.bins(1)
        could_stimulate, self._could_stimulate = self._could_stimulate, False
        self._outlier_cycles, self._outlier = self._outlier * (self._outlier_cycles + 1), False
        if could_stimulate and self.law:
            self._review(self.law)
        if could_stimulate or not self.law:
            self._learner.refit_if_due()
        return True

    def _charge(self, index: int, size: float) -> None:
        for lag, share in enumerate(self.form.pattern):
            if share:
                self.history.charge(index + lag, share * size)

    def _begin_learning(self) -> None:
        history, grid, form = self.history, self.grid, self.form
        history.forget(self._first_pulse)
        self._first_pulse, self._largest_given = history.count, 0.0
        self._learner = Learner(history, grid, self._orders, form.pattern, self._memory)
        self._probes = Probes(grid, form, self._settings.probe_power, self._random)
        self._seeker, self._proven = ExtremumSeeker(grid, form.signed), False
        self._change, self._pause_test = ResponseChangeCusum(), PauseTest()
        self._ahead = grid.skipped + grid.choices + len(form.pattern)
        self._until_rest = self._settings.rest_every_cycles
        self._suppressed_powers: list[float] = []
        self._fire(_Trigger.RELEARN)

    def _fire(self, trigger: _Trigger) -> None:
        self.mode, self._cycles = _TRANSITIONS[self.mode][trigger], 0

    def _review(self, law: ControlLaw) -> None:
        mode, cycle = self.mode, self.grid.bins(1)
        rows = self.history.last(self._orders.nb + cycle)
        signal = without_artifact(rows, law.posterior.artifact)
        power = self._band.latest(signal)
        self._quiet = power < _QUIET * self.baseline_power
        self._cycles += 1
        if mode is Mode.BACKED_OFF:
            self._powers.append(power)
            if self._cycles >= self._back_off_cycles:
                self._end_back_off()
        elif mode is Mode.CHECKING:
            self._powers.append(power)
            if self._cycles >= _CHECK_CYCLES:
                self._conclude_check()
        elif mode is Mode.PAUSING:
            if self._cycles >= _PAUSE_CYCLES:
                self._conclude_pause(power)
        elif mode is Mode.RESTING:
            if not self._quiet:
                long = self._cycles > _LONG_REST_CYCLES
                self._until_rest = _BRIEF_WORK_CYCLES if long else self._settings.rest_every_cycles
                self._fire(_Trigger.CONTINUE)
        elif mode is Mode.NO_EFFECT:
            pass
        elif self._harm.detect(power):
            self._powers, self._model_harmed = [], mode is Mode.SUPPRESSING
            self._fire(_Trigger.HARM)
            self._tell(EventName.BACKED_OFF)
        elif mode is Mode.PROBING:
            self._probes.grow(law, self.baseline_power)
            self._count_unproven_cycle(law)
        elif self._change.detect(rows, cycle, law.posterior, power):
            self._tell(EventName.RESPONSE_CHANGED)
            self._begin_learning()
        else:
            self._review_suppression(law, power, float(np.var(rows[:, SIGNAL] - signal)))

    def _review_suppression(self, law: ControlLaw, power: float, artifact: float) -> None:
        self._limit_size(law)
        if self._harm.steady:
            lag = 1 + round((self.grid.skipped + law.posterior.delay) / self.grid.cycle)
            self._seeker.next_cycle(power, lag, self._size_limit == 1)
        if law.posterior.log_odds < _PROVEN:
            self._count_unproven_cycle(law)
            return
        doubtful = self.form.hides_signal and self._harm.steady and not self._pause_test.verdict
        if not (doubtful or self._proven):
            self._proven = True
            self._tell(EventName.EFFECT_FOUND)
        self._unproven = max(0, self._unproven - 1)
        self._until_rest -= self._quiet
        powers, baseline = self._suppressed_powers, self.baseline_power
        powers.append(power)
        if doubtful and self._cycles >= _BETWEEN_PAUSES_CYCLES and power < HELPING * baseline:
            if self._pause_test.needs_pause(power / baseline, artifact / baseline):
                self._fire(_Trigger.ARTIFACT_SUSPECTED)
        elif self._until_rest <= 0 and self._quiet:
            self._fire(_Trigger.REST_DUE)
        elif len(powers) >= _TRIAL_CYCLES and fmean(powers) > HELPING * baseline:
            self._powers = []
            self._fire(_Trigger.NOT_HELPING)
        elif len(powers) >= _TRIAL_CYCLES:
            powers.clear()

    def _conclude_pause(self, power: float) -> None:
        self._pause_test.add(power / self.baseline_power)
        if self._pause_test.verdict is False:
            self._begin_learning()
            self._give_up()
        else:
            self._fire(_Trigger.CONTINUE)

    def _conclude_check(self) -> None:
        suppressed, self._suppressed_powers = fmean(self._suppressed_powers), []
        self._add_baseline(self._powers)
        if suppressed < HELPING * max(self.baseline_power, fmean(self._powers)):
            self._fire(_Trigger.CONTINUE)
        else:
            self._begin_learning()
            self._give_up()

    def _count_unproven_cycle(self, law: ControlLaw) -> None:
        self._unproven += not self._ramping
        share = _GRACE if law.posterior.log_odds > _HOPEFUL else 1
        if self._unproven > share * self._settings.patience_cycles:
            self._give_up()

    def _give_up(self) -> None:
        self._unproven = 0
        if self._spare_forms:
            self.form = self._spare_forms.pop(0)
            self._begin_learning()
        else:
            self._fire(_Trigger.GIVE_UP)

    def _add_baseline(self, powers: list[float]) -> None:
        """Add unstimulated cycles and drop old ones, as the rhythm may have grown by itself."""
        before = self.baseline_power
        self._unstimulated = np.append(
            self._unstimulated[-max(_CHECK_CYCLES, len(powers)) :], powers
        )
        self._harm = HarmCusum(self._unstimulated)
        self.history.outlier_limit *= math.sqrt(max(1.0, self.baseline_power / before))

    def _end_back_off(self) -> None:
        self._add_baseline(self._powers[self._back_off_cycles // 2 :])
        self._back_off_cycles *= 2
        if self._model_harmed:
            self._begin_learning()
        else:
            self._probes.halve()
            self._fire(_Trigger.CONTINUE)

    def _review_model(self, law: ControlLaw) -> None:
        mode = self.mode
        useless = self._probes.added_power(law, self.baseline_power) < _NEGLIGIBLE
        sure = law.posterior.log_odds > LIKELY and law.certainty > _KNOWN and not useless
        self._probes.resize(law, self.baseline_power)
        self._limit_size(law)
        if sure and mode is Mode.PROBING:
            self._fire(_Trigger.MODEL_CERTAIN)
        elif not sure and mode is Mode.SUPPRESSING:
            self._fire(_Trigger.MODEL_UNCERTAIN)
        elif useless and mode is Mode.PROBING:
            self._give_up()

    def _limit_size(self, law: ControlLaw) -> None:
        allowed = self._settings.max_push * math.sqrt(self.baseline_power) / (law.peak_rms + TINY)
        trusted = _TRUST * self._largest_given
        self._size_limit = min(1.0, max(min(allowed, trusted), self.form.least))
