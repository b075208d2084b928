"""How much sooner than the budget a pulse must be committed, to outlast the host's stalls."""

# It settles where this share of frames, and of commands, take longer.
_MISSED = 0.001
# By how much one that did raises it. Commands are fewer, so each counts for more.
_FRAME_STEP_S, _COMMAND_STEP_S = 50e-6, 250e-6


class Lead:
    """Two running quantiles: each steps up at a miss, and creeps down otherwise."""

    def __init__(self, most_cycles: float, budget_s: float) -> None:
        self.margin_s = 0.0
        self._most_cycles = most_cycles
        # The budget has room for this, and leaves as much for the work and the way back.
        self._allowed_s = max(budget_s / 2, _FRAME_STEP_S)
        self._frames_s = self._commands_s = 0.0

    def arrived(self, age_s: float, frequency_hz: float) -> None:
        """A frame took `age_s` longer than the quickest."""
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
