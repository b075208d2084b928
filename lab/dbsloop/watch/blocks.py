"""An experiment as it goes on, for the progress line and the live page."""

import numpy as np

from dbs_protocol.wire.events import EXPERIMENT_ENDS, EventName
from dbs_protocol.wire.records import Event
from dbsloop.runs.recording.data import Array


class BlockWatch:
    def __init__(self, blind: bool) -> None:
        self.blind = blind
        self._block: Event | None = None
        self._resting = False
        self._ended: list[tuple[float, float]] = []
        self._shams: list[float] = []

    def note(self, event: Event) -> None:
        values = event.values
        if event.name == EventName.BLOCK:
            self._block, self._resting = event, False
        elif event.name in EXPERIMENT_ENDS:
            self._block = None
        elif event.name == EventName.BLOCK_END:
            self._resting = True
            if values["control"] == "none" and not values["cut"]:
                self._shams.append(values["amplitude"])
            elif values["target_deg"] is not None and not values["cut"]:
                self._ended.append((values["target_deg"], values["amplitude"]))

    def left_s(self, now_s: float) -> float:
        """Return the experiment's remaining time, assuming that no block is cut or delayed."""
        if not self._block:
            return 0.0
        # It stands still once this block's time is up, as when the run is stopped.
        passed_s = min(now_s - self._block.time_s, self._block.values["turn_s"])
        return float(self._block.values["left_s"] - passed_s)

    def text(self, now_s: float) -> str:
        if not self._block:
            return ""
        name = "" if self.blind else f": {self._block.values['condition']}"
        minutes, seconds = divmod(round(self.left_s(now_s)), 60)
        doing = ", resting" if self._resting else name
        return f"block {self._block.detail}{doing}  {minutes}:{seconds:02} left"

    def curve(self) -> dict[str, dict[str, Array | list[float]]]:
        """The estimator's amplitude in each block so far, by its target. It is not yet analysed."""
        phases_deg, amplitudes = np.array([] if self.blind else self._ended).reshape(-1, 2).T
        targets = np.unique(phases_deg)
        level = [] if self.blind or not self._shams else [float(np.mean(self._shams))] * 2
        return {
            "blocks": {"x": phases_deg, "y": amplitudes},
            "curve": {
                "x": targets,
                "y": [amplitudes[phases_deg == each].mean() for each in targets],
            },
            "sham": {"x": [0.0, 360.0][: len(level)], "y": level},
        }
