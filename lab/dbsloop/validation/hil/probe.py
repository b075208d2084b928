"""The tester's side of the protocol: bytes in, bytes out.

Most frames are answered with an empty command whose onset has passed. It can play nothing, and its
`late` fate tells, on the device's own clock, when it arrived. Now and then the answer is a test
pulse, to be found again in the samples.
"""

import math
from array import array
from collections import Counter
from dataclasses import dataclass, field

from dbs_controller.settings import channel_index
from dbs_controller.strategies.base import Context
from dbs_protocol.errors import DbsloopError
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.states import State
from dbs_protocol.safety.waveform import Waveform
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.device import DeviceInfo, read_device

PULSE_INTERVAL_S = 0.083
"""Also the longest delay that can be found. It is no multiple of a mains period."""
PULSE_INTERVAL_SAMPLES = 12
"""The least interval on a slow device, which leaves quiet samples between two artifacts."""
_QUIET_S = 0.3  # before the first pulse, to learn the noise
_LEAD_S = 0.02  # from a frame to its pulse: far more than a working loop's delay
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass
class Trace:
    """What a test saw. Times are seconds on the device's clock unless said."""

    device: DeviceInfo
    first_sample: int = -1
    signal: "array[float]" = field(default_factory=lambda: array("d"))
    blanked: bytearray = field(default_factory=bytearray)
    frame_s: "array[float]" = field(default_factory=lambda: array("d"))
    arrival_host_s: "array[float]" = field(default_factory=lambda: array("d"))
    round_trip_s: "array[float]" = field(default_factory=lambda: array("d"))
    pulses: list[tuple[float, float]] = field(default_factory=list)
    """The time of the frame that each delivered pulse answered, and its commanded onset."""
    failures: Counter[str] = field(default_factory=Counter)
    lost_frames: int = 0
    unanswered: int = 0


class Probe:
    def __init__(
        self, duration_s: float, current_ma: float, channel: str | int, limits: Limits
    ) -> None:
        self.trace: Trace | None = None
        self.armed = self.finished = False
        self._duration_s, self._current_ma = duration_s, current_ma
        self._channel, self._limits = channel, limits
        self._stream = self._next_id = self._next_sequence = self._index = self._pulses = 0
        self._waveform: Waveform = ()
        self._open: dict[int, tuple[float, int | None]] = {}
        self._end_s = self._pulse_due_s = math.inf

    def receive(self, raw: bytes, now_s: float) -> bytes | None:
        try:
            message = wire.decode_from_device(raw)
        except wire.MALFORMED as error:
            raise DbsloopError(f"The device sent a malformed message: {error}.") from None
        match message:
            case wire.Frame() if self.trace and message.stream == self._stream:
                return wire.encode(self._answer(self.trace, message, now_s))
            case wire.Fate() if self.trace and message.id in self._open:
                self._settle(self.trace, message)
            case wire.Status():
                self.armed = message.state is State.ARMED
            case wire.Welcome() if self.trace is None:
                self._join(message)
                return wire.encode(wire.Ready(message.stream))
            case wire.Reject():
                raise DbsloopError(f"The device refused the test: {message.detail}.")
            case wire.Bye():
                self.finished = True
        return None

    def _join(self, welcome: wire.Welcome) -> None:
        device = read_device(welcome)
        self._index = channel_index(self._channel, device.channels)
        # Wide enough that a sample is sure to fall into its first phase.
        width_s = max(2 / device.rate_hz, 100e-6)
        shape = [(width_s, -self._current_ma), (width_s, self._current_ma)]
        context = Context(device, self._limits.stricter(device.limits), 0.0, False)
        self._waveform = device.only_waveform or context.prepare(shape).waveform
        self._stream, self._next_id = welcome.stream, welcome.next_command
        self.trace = Trace(device)

    def _answer(self, trace: Trace, frame: wire.Frame, now_s: float) -> wire.ToDevice:
        device = trace.device
        width = len(device.channels)
        if not frame.samples or len(frame.samples) % (8 * width):
            raise DbsloopError(f"The device sent a frame with {len(frame.samples)} bytes.")
        values = memoryview(frame.samples).cast("d")[self._index :: width]
        time_s = (frame.first_sample + len(values) - 1) / device.rate_hz
        if self.armed and math.isinf(self._end_s):
            self._end_s = time_s + self._duration_s
            self._pulse_due_s = time_s + min(_QUIET_S, self._duration_s / 4)
            trace.first_sample, self._next_sequence = frame.first_sample, frame.sequence
        missing = frame.first_sample - trace.first_sample - len(trace.signal)
        if math.isinf(self._end_s) or missing < 0 or time_s >= self._end_s:
            # The last fates get a moment to come in.
            self.finished = time_s >= self._end_s + PULSE_INTERVAL_S
            return wire.Ack(frame.stream, frame.sequence)
        trace.lost_frames += max(0, frame.sequence - self._next_sequence)
        self._next_sequence = frame.sequence + 1
        trace.signal.extend([math.nan] * missing + values.tolist())
        trace.blanked += bytes(missing) + frame.blanked.ljust(len(values), b"\0")
        # From here on, what counts is when the device could first act on it.
        time_s += frame.age_us / 1e6
        trace.frame_s.append(time_s)
        trace.arrival_host_s.append(now_s)

        onset = self._next_onset(device, time_s)
        self._open[self._next_id] = (time_s, onset)
        self._next_id += 1
        trace.unanswered += 1
        waveforms = () if onset is None else ((0, self._waveform),)
        return wire.Command(frame.stream, frame.sequence, self._next_id - 1, onset or 0, waveforms)

    def _next_onset(self, device: DeviceInfo, time_s: float) -> int | None:
        stream_end_s = math.inf if device.end_tick is None else device.end_tick / device.tick_hz
        last_s = min(self._end_s, stream_end_s) - 2 * PULSE_INTERVAL_S
        if not (self.armed and self._pulse_due_s <= time_s < last_s):
            return None
        self._pulse_due_s = time_s + max(PULSE_INTERVAL_S, PULSE_INTERVAL_SAMPLES / device.rate_hz)
        self._pulses += 1
        # Spread evenly between two samples, so that the mean resolves much less than a sample.
        dither_s = self._pulses * _GOLDEN % 1 / device.rate_hz
        lead_s = min(_LEAD_S, device.watchdog_ms / 2e3)
        return round((time_s + lead_s + dither_s) * device.tick_hz)

    def _settle(self, trace: Trace, fate: wire.Fate) -> None:
        time_s, onset = self._open.pop(fate.id)
        trace.unanswered -= 1
        if fate.outcome == "late":
            trace.round_trip_s.append(fate.tick / trace.device.tick_hz - time_s)
        if onset is not None and fate.outcome == "delivered":
            trace.pulses.append((time_s, onset / trace.device.tick_hz))
        elif onset is not None:
            trace.failures[fate.reason or fate.outcome] += 1
