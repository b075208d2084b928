"""The last few seconds of the telemetry, as the page draws them."""

import math
import time
from collections import Counter, deque
from typing import Any

import numpy as np

from dbs_protocol.transport.telemetry import Batch
from dbs_protocol.wire.events import STATE_EVENTS, EventName
from dbs_protocol.wire.records import Delivery, Event, Series, is_end
from dbsloop.runs.analysis.rhythm import centred, spectrum
from dbsloop.runs.recording.series import Array, rows_of
from dbsloop.watch.blocks import BlockWatch

TRACE_S, HISTORY_S = 1.0, 30.0
# The spectrum is of this much signal, and reaches this far.
_SPECTRUM_S, _SPECTRUM_HZ = 4.0, 100.0
# About a plot's width in pixels.
_POINTS = 1000
# Several batches of telemetry, so that one late batch does not raise the alarm.
_SILENT_S = 1.5


class Live:
    def __init__(self) -> None:
        self._heard_s = -math.inf
        self._controller: dict[str, Any] = {}
        self._start({})

    def _start(self, device: dict[str, Any]) -> None:
        self._device, self._state, self._time_s = device, "waiting", 0.0
        self._series: dict[str, deque[Series]] = {}
        self._pieces: deque[tuple[float, float, float]] = deque(maxlen=_POINTS)
        self._onsets: deque[tuple[float, float]] = deque(maxlen=_POINTS)
        self._phases: deque[tuple[float, float, float]] = deque(maxlen=_POINTS)
        self._amplitudes: deque[tuple[float, float]] = deque(maxlen=_POINTS)
        self._latencies: deque[tuple[float, float, float]] = deque(maxlen=_POINTS)
        self._counts = Counter(dict.fromkeys(("delivered", "late", "refused"), 0))
        self._strategy: dict[str, float] = {}
        self._blocks = BlockWatch(bool(self._controller.get("blind")))
        self._signal: Array = np.empty(0)

    def take(self, batch: Batch) -> None:
        if batch.side == "plant":
            self._heard_s = time.monotonic()
        for record in batch.records:
            if is_end(record):
                self._state = "ended" if batch.side == "plant" else self._state
            elif isinstance(record, Event):
                self._note(record)
            elif isinstance(record, Delivery) and self._device:
                self._deliver(record)
            elif isinstance(record, Series) and record.data and self._device:
                self._extend(record)

    def _note(self, event: Event) -> None:
        if event.name == EventName.DEVICE and event.values["stream"] != self._device.get("stream"):
            self._start(event.values)
        elif event.name in STATE_EVENTS:
            self._state = event.name
        elif event.name == EventName.STRATEGY:
            self._strategy = event.values
        elif event.name == EventName.CONTROLLER_STARTED:
            self._controller = event.values
            self._blocks.blind = bool(event.values.get("blind"))
        self._blocks.note(event)

    def _deliver(self, delivery: Delivery) -> None:
        self._counts[delivery.fate.outcome] += 1
        if delivery.fate.outcome == "delivered":
            tick, tick_hz = delivery.fate.tick, self._device["tick_hz"]
            waveform = delivery.command.waveforms[0][1]
            first_steps = next((steps for _, steps in waveform if steps), 0)
            self._onsets.append((tick / tick_hz, math.copysign(1, first_steps)))
            for ticks, steps in waveform:
                self._pieces.append(
                    (tick / tick_hz, (tick + ticks) / tick_hz, steps * self._device["step_ma"])
                )
                tick += ticks

    def _extend(self, series: Series) -> None:
        rows, rate_hz = rows_of(series), self._device["rate_hz"]
        if series.name == "frames":
            times_us = rows[:, series.columns.index("round_trip_us")]
            if len(times_us := times_us[np.isfinite(times_us)]):
                self._latencies.append((rows[-1, 0], np.median(times_us), times_us.max()))
        elif series.name in ("samples", "truth", "estimates"):
            end_s = (series.first + len(rows)) / rate_hz
            self._time_s = max(self._time_s, end_s)
            kept = self._series.setdefault(series.name, deque())
            kept.append(series)
            while len(kept) > 1 and kept[1].first / rate_hz < end_s - TRACE_S:
                kept.popleft()
            if series.name == "samples":
                signal = np.append(self._signal, rows[:, self._column()])
                self._signal = signal[-round(_SPECTRUM_S * rate_hz) :]
            if series.name == "estimates":
                self._amplitudes.append((end_s, np.hypot(*rows.T).mean()))
                self._place_onsets(end_s)

    def _place_onsets(self, until_s: float) -> None:
        time_s, rows = self._recent("estimates", thinned=False)
        while self._onsets and self._onsets[0][0] < until_s - 1 / self._device["rate_hz"]:
            onset_s, sign = self._onsets.popleft()
            real, imaginary = (np.interp(onset_s, time_s, column) for column in rows.T)
            self._phases.append((onset_s, math.degrees(math.atan2(imaginary, real)), sign))

    def _recent(self, name: str, thinned: bool = True) -> tuple[Array, Array]:
        parts = [(each.first, rows_of(each)) for each in self._series.get(name, ())]
        if not parts:
            return np.empty(0), np.empty((0, 2))
        indices = np.concatenate([first + np.arange(len(rows)) for first, rows in parts])
        step = max(1, len(indices) // _POINTS) if thinned else 1
        return indices[::step] / self._device["rate_hz"], np.concatenate(
            [rows for _, rows in parts]
        )[::step]

    def _column(self) -> int:
        channel, channels = self._controller.get("channel", 0), list(self._device["channels"])
        column = channels.index(channel) if channel in channels else channel
        return column if isinstance(column, int) and column < len(channels) else 0

    def _spectrum(self) -> dict[str, Array]:
        signal, rate_hz = centred(self._signal), self._device.get("rate_hz", 1)
        if len(signal) < rate_hz + 1:
            return {"x": np.empty(0), "y": np.empty(0)}
        frequencies, power = spectrum(signal, rate_hz, 2 / _SPECTRUM_S)
        shown = (frequencies <= _SPECTRUM_HZ) & (power > 0)
        return {"x": frequencies[shown], "y": power[shown]}

    def snapshot(self) -> dict[str, Any]:
        """Times are seconds before now. Each of `sources` is one of the page's data sources."""
        now_s = self._time_s
        time_s, samples = self._recent("samples")
        _, portrait = self._recent("truth" if "truth" in self._series else "estimates")
        start_s, end_s, current = _since(self._pieces, now_s - TRACE_S, 3)
        onset_s, phase, sign = _since(self._phases, now_s - HISTORY_S, 3)
        level_s, amplitude = _since(self._amplitudes, now_s - HISTORY_S, 2)
        timed_s, median_us, worst_us = _since(self._latencies, now_s - HISTORY_S, 3)
        budget_us = 1e3 * self._controller.get("budget_ms", math.nan)
        sources: dict[str, dict[str, Any]] = {
            "signal": {"x": time_s - now_s, "y": samples[:, self._column() if len(samples) else 0]},
            "spectrum": self._spectrum(),
            **self._blocks.curve(),
            "pulses": {"left": start_s - now_s, "right": end_s - now_s, "top": current},
            "portrait": {"x": portrait[:, 0], "y": portrait[:, min(1, portrait.shape[1] - 1)]},
            "target": {
                "x": [self._strategy.get("target_x")],
                "y": [self._strategy.get("target_y")],
            },
            "negative": {"x": onset_s[sign < 0] - now_s, "y": phase[sign < 0]},
            "positive": {"x": onset_s[sign > 0] - now_s, "y": phase[sign > 0]},
            "amplitude": {"x": level_s - now_s, "y": amplitude},
            "latency": {"x": timed_s - now_s, "median": median_us, "worst": worst_us},
            "budget": {"x": [-HISTORY_S, 0], "y": [budget_us] * 2},
        }
        if "target_phase_rad" in self._strategy and "truth" not in self._series and len(amplitude):
            aim = amplitude[-1] * np.exp(1j * self._strategy["target_phase_rad"])
            sources["target"] = {"x": [aim.real], "y": [aim.imag]}
        silent = time.monotonic() - self._heard_s > _SILENT_S and self._state not in (
            "waiting",
            "ended",
        )
        counts = ", ".join(f"{count} {outcome}" for outcome, count in self._counts.items())
        if self._blocks.blind:
            counts = "blind"
            for name in ("pulses", "negative", "positive", "target"):
                sources[name] = {key: [] for key in sources[name]}
        return {
            "block": self._blocks.text(now_s),
            "state": "silent" if silent else self._state,
            "detail": f"{self._device['name']} · {now_s:.1f} s · {counts}" if self._device else "",
            "sources": {
                name: {key: np.asarray(values, float).tolist() for key, values in columns.items()}
                for name, columns in sources.items()
            },
        }


def _since(rows: "deque[Any]", start_s: float, width: int) -> Array:
    table = np.array(rows, float).reshape(-1, width)
    return table[table[:, 0] >= start_s].T
