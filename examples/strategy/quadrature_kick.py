"""One kick a cycle at a set phase, with its recharge a third of a cycle later."""

from math import tau
from typing import Literal

from dbs_controller import Context, Observation, Stimulus, Strategy, StrategySettings


class QuadratureKickSettings(StrategySettings):
    kind: Literal["quadrature-kick"] = "quadrature-kick"
    phase_rad: float = -0.5  # Where the cathodic kick starts. From a sweep of `self-tuning`.
    gain_ma: float = 2.0  # The current for an amplitude of 1, in the signal's units.
    max_current_ma: float = 1.0
    width_us: float = 1500.0  # Of the kick and its recharge. The default limits allow 1800 nC.

    def build(self, context: Context) -> "QuadratureKick":
        return QuadratureKick(self)


class QuadratureKick(Strategy):
    def __init__(self, settings: QuadratureKickSettings) -> None:
        self.settings, self.next_s = settings, 0.0

    def step(self, now: Observation) -> Stimulus | None:
        if not (now.may_stimulate and now.confident):
            return None
        settings, period_s = self.settings, 1 / now.frequency_hz
        target_s = now.forecast_s + (settings.phase_rad - now.forecast_phase) / tau * period_s
        first_s = max(now.earliest_s, self.next_s)
        onset_s = first_s + (target_s - first_s) % period_s
        if onset_s > now.latest_s:
            return None  # A later frame will know the phase better.
        self.next_s = onset_s + period_s / 2  # Skip the rest of this cycle's chances.
        current_ma = min(settings.gain_ma * now.amplitude, settings.max_current_ma)
        width_s = settings.width_us * 1e-6
        shape = [(width_s, -current_ma), (period_s / 3 - width_s, 0.0), (width_s, current_ma)]
        return Stimulus(onset_s, {0: shape})
