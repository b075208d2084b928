"""The rhythm's phase and amplitude on the chain's first channel, from any estimator."""

import cmath
import math
from collections.abc import Sequence

import numpy as np

from dbs_controller.dsp import Array
from dbs_controller.dsp.decimation import Decimator, decimate_correction, decimation_factor
from dbs_controller.estimators.base import EstimatorSettings, Sensing
from dbs_controller.stages.block import NON_FINITE, REJECTED, Block


class Phase:
    """An estimator that allows it runs on decimated samples. Between two of them, its estimate
    turns at the rhythm's frequency."""

    def __init__(self, settings: EstimatorSettings, sensing: Sensing, longest_gap: int) -> None:
        highest_hz = settings.highest_hz()
        factor = decimation_factor(sensing.rate_hz, highest_hz) if highest_hz else 1
        # A group's mean belongs to its middle, this many samples before its last.
        self._delay, self._rate_hz = (factor - 1) / 2, sensing.rate_hz
        lead_s = sensing.lead_s + self._delay / sensing.rate_hz
        self.estimator = settings.build(
            Sensing(sensing.rate_hz / factor, sensing.baseline_s, lead_s)
        )
        self.signal: Sequence[float] = ()
        """The last block's samples. An invalid one follows the estimate."""
        self.observed: Sequence[float] = ()
        """The same with NaN for those, as the estimator's own rhythm is no evidence of one."""
        self.gap = 0
        """How many of the newest samples are invalid."""
        self._decimator, self._factor, self._longest_gap = Decimator(factor), factor, longest_gap
        self._estimates, self._offset, self._count = [0j], 1, 0  # since `take_estimates`
        self._unknown: list[int] = []
        self._anchor = math.nan  # the last valid sample, less the estimate's real part there
        self._last_valid = math.nan

    @property
    def estimate(self) -> complex:
        """amplitude × exp(i × phase) at the last sample."""
        if self._factor == 1:
            return self._estimates[-1]
        return self._estimates[-1] * self._turn(len(self._decimator.pending) + self._delay)

    @property
    def forecast(self) -> complex:
        """The same at `Sensing.lead_s` later, for an estimator that forecasts."""
        return (self.estimator.ahead or 0j) * self._turn(len(self._decimator.pending))

    def process(self, block: Block) -> None:
        values = block.values if block.width == 1 else block.values[:: block.width]
        self.signal = self.observed = values
        if not block.flags:
            self._advance(values)
            return
        signal, observed = list[float](values), list[float](values)
        start = 0  # of the valid samples that are yet to be given to the estimator
        for row, flag in enumerate(block.flags[:: block.width]):
            if flag:
                if row > start:
                    self._advance(values[start:row])
                # A gap would break up a strong artifact and bury the rhythm under its pieces. So
                # a brief transient is replaced with the estimator's prediction.
                brief = flag == REJECTED and self.gap < self._longest_gap
                observed[row] = self.estimator.expected() if brief else math.nan
                signal[row], start = self._impute(flag), row + 1
        if start < len(values):
            self._advance(values[start:])
        self.signal, self.observed = signal, observed

    def correct(self, correction: Array) -> None:
        """Add this to the newest samples."""
        pending = self._decimator.pending
        count = min(len(pending), len(correction))
        for back in range(-count, 0):
            pending[back] += correction.item(back)
        if count < len(correction):
            self.estimator.amend(
                decimate_correction(correction[: len(correction) - count], self._factor)
            )

    def take_estimates(self) -> bytes:
        """One complex number for each sample since the last call."""
        groups, steps = np.divmod(self._offset + np.arange(self._count), self._factor)
        estimates = np.array(self._estimates)[groups]
        if self._factor > 1:
            angle = math.tau * self.estimator.frequency_hz / self._rate_hz
            estimates *= np.exp(1j * angle * (np.arange(self._factor) + self._delay))[steps]
        estimates[self._unknown] = complex(math.nan, math.nan)
        self._estimates, self._unknown = self._estimates[-1:], []
        self._offset, self._count = 1 + len(self._decimator.pending), 0
        return bytes(estimates.tobytes())

    def _advance(self, values: Sequence[float]) -> None:
        if self._factor == 1:
            for value in values:  # from `map`, each call would cost more
                self._estimates.append(self.estimator.step(value))
        else:
            self._estimates += map(self._step, self._decimator.push(values))
        self._count += len(values)
        self._last_valid, self.gap = values[-1], 0

    def _step(self, mean: float) -> complex:
        return self.estimator.bridge() if math.isnan(mean) else self.estimator.step(mean)

    def _impute(self, flag: int) -> float:
        if not self.gap:
            self._anchor = self._last_valid - self.estimate.real
        if flag == NON_FINITE:
            self._unknown.append(self._count)
        if self._factor == 1:
            self._estimates.append(self.estimator.bridge())
        else:
            self._estimates += map(self._step, self._decimator.push([math.nan]))
        self._count, self.gap = self._count + 1, self.gap + 1
        return self._anchor + self.estimate.real

    def _turn(self, samples: float) -> complex:
        return cmath.exp(1j * math.tau * self.estimator.frequency_hz * samples / self._rate_hz)
