"""The margin, beyond the budget, by which a pulse is sent early to outlast the host's stalls."""

# The margin settles where this share of frames, and of commands, are late.
_MISSED = 0.001
# The step by which a late frame or command raises the margin. Commands are fewer, so count more.
_FRAME_STEP_S, _COMMAND_STEP_S = 50e-6, 250e-6


class LeadMargin:
    """The larger of two running quantiles of the delay, one for frames and one for commands.

    Each is found by stochastic approximation (Robbins and Monro 1951): it rises by a step at a
    miss, and otherwise falls by `_MISSED` of a step.
    """

    def __init__(self, most_cycles: float, budget_s: float) -> None:
        self.margin_s = 0.0
        self._most_cycles = most_cycles
        # Half of the budget is for a frame's delay, and half for the work and the command's delay.
        self._allowed_s = max(budget_s / 2, _FRAME_STEP_S)
        self._frames_s = self._commands_s = 0.0

    def arrived(self, age_s: float, frequency_hz: float) -> None:
        """Take in a frame whose delay was `age_s` more than the shortest seen."""
        if age_s > self._frames_s + self._allowed_s:
            self._frames_s += _FRAME_STEP_S
        elif self.margin_s or self._commands_s:
            self._frames_s = max(0.0, self._frames_s - _FRAME_STEP_S * _MISSED)
        else:
            return
        most_s = self._most_cycles / frequency_hz
        self._frames_s = min(self._frames_s, most_s)
        self.margin_s = min(max(self._frames_s, self._commands_s), most_s)

    def settled(self, late: bool) -> None:
        if late:
            self._commands_s = self.margin_s + _COMMAND_STEP_S
        else:
            self._commands_s = max(0.0, self._commands_s - _COMMAND_STEP_S * _MISSED)
