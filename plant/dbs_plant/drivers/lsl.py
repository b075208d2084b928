"""Lab Streaming Layer: samples from a stream, and a marker stream in place of a stimulator."""

import json
from threading import Event, Thread
from time import perf_counter
from typing import Any, Literal

import numpy as np
from pydantic import Field

from dbs_plant.drivers.base import (
    Samples,
    Source,
    SourceSettings,
    Stimulator,
    StimulatorSettings,
    column_of,
)
from dbs_protocol.errors import DbsloopError, InputError, missing_extra
from dbs_protocol.safety.waveform import Waveforms

_BUFFER_S = 2  # older samples are of no use to a loop; the default is 360 s
_CHUNK = 256  # samples in one pull; pylsl keeps a buffer of this size
# A lost stream is looked for this long at a time, with this pause in which to notice a close.
_SEARCH_S, _PAUSE_S = 1.0, 0.05
# A sender that loses power or its cable closes no connection, so only its silence tells.
_SILENT_S = 2.0
_UNITS = {"microvolts": "µV", "uV": "µV", "millivolts": "mV", "volts": "V"}


class LslSourceSettings(SourceSettings):
    """A numeric Lab Streaming Layer stream with a regular rate."""

    kind: Literal["lsl"] = "lsl"
    name: str | None = None
    """The stream's name. If it is given, `type` is not used."""
    type: str = "EEG"
    """The stream's content type."""
    channels: tuple[int | str, ...] = ()
    """The channels to use: labels, or indices from 0. By default all."""
    wait_s: float = Field(default=5.0, gt=0, le=60)
    """How long to look for the stream at the start."""

    def build(self) -> "LslSource":
        return LslSource(self)


class LslSource(Source):
    def __init__(self, settings: LslSourceSettings) -> None:
        self._lsl = import_pylsl()
        self._failures = (self._lsl.util.LostError, self._lsl.util.TimeoutError)
        stream = self._find(settings)
        self._name, self._identity = stream.name(), _identity(stream)
        self.rate_hz = stream.nominal_srate()
        if not self.rate_hz or stream.channel_format() == self._lsl.cf_string:
            raise InputError(f"The LSL stream '{self._name}' must have numbers at a regular rate.")
        try:
            self._inlet, self._labels, units = self._connect(stream, settings.wait_s)
        except self._failures as error:
            raise DbsloopError(f"The LSL stream '{self._name}' did not open: {error}") from None
        wanted = settings.channels or range(len(self._labels))
        self._columns = [column_of(channel, self._labels, "The LSL stream") for channel in wanted]
        self.channels = tuple(self._labels[column] for column in self._columns)
        self.units = tuple(_UNITS.get(units[column], units[column]) for column in self._columns)
        self._heard_s = perf_counter()
        self._closed = Event()
        self._search: Thread | None = None

    def read(self) -> Samples | None:
        if self._search and self._search.is_alive():
            return None
        rows = []
        try:
            while (pulled := self._inlet.pull_chunk(0.0, _CHUNK))[0]:
                rows += pulled[0]
                self._heard_s = perf_counter()
                stamp_s = pulled[1][-1] + self._inlet.time_correction(0.0)
                self.taken_s = stamp_s - self._lsl.local_clock() + perf_counter()
            lost = perf_counter() - self._heard_s > _SILENT_S
        except self._failures:
            lost = True
        if lost:
            # Finding a stream, opening it and dropping the old inlet all wait on the network.
            self._search = Thread(target=self._reconnect, daemon=True)
            self._search.start()
        return Samples(np.array(rows, np.float64)[:, self._columns]) if rows else None

    def close(self) -> None:
        self._closed.set()
        if self._search:
            self._search.join()
        self._inlet.close_stream()

    def _find(self, settings: LslSourceSettings) -> Any:
        key, value = ("name", settings.name) if settings.name else ("type", settings.type)
        found = self._lsl.resolve_byprop(key, value, timeout=settings.wait_s)
        if not found:
            raise InputError(
                f"No LSL stream with the {key} '{value}' was found in {settings.wait_s:g} s. "
                "Start it, or set plant.source.name."
            )
        # That ends at the first answer, and a second stream could be another subject's.
        found += self._lsl.resolve_byprop(key, value, minimum=2, timeout=_SEARCH_S)
        if len(distinct := {stream.uid(): stream for stream in found}) > 1:
            names = sorted(f"{each.name()} on {each.hostname()}" for each in distinct.values())
            advice = "Stop all but one" if settings.name else "Choose one with plant.source.name"
            raise InputError(
                f"Several LSL streams have the {key} '{value}': {', '.join(names)}. {advice}."
            )
        return found[0]

    def _connect(self, stream: Any, wait_s: float) -> tuple[Any, list[str], list[str]]:
        # liblsl's own recovery needs a source id, which not every sender has.
        inlet = self._lsl.StreamInlet(stream, max_buflen=_BUFFER_S, recover=False)
        entry = inlet.info(wait_s)
        labels, units, channel = [], [], entry.desc().child("channels").child("channel")
        for index in range(stream.channel_count()):
            labels.append(channel.child_value("label") or str(index))
            units.append(channel.child_value("unit"))
            channel = channel.next_sibling()
        inlet.open_stream(wait_s)
        inlet.time_correction(wait_s)  # the first takes a while, and later ones do not wait
        return inlet, labels, units

    def _reconnect(self) -> None:
        """Reconnect to the same stream only, as another would time pulses by the wrong signal."""
        while not self._closed.wait(_PAUSE_S):
            for stream in self._lsl.resolve_byprop("name", self._name, timeout=_SEARCH_S):
                if _identity(stream) != self._identity:
                    continue
                try:
                    inlet, labels, _ = self._connect(stream, 2 * _SEARCH_S)
                except self._failures:
                    continue
                if labels == self._labels:
                    self._inlet, self._heard_s = inlet, perf_counter()
                    return


class LslMarkersSettings(StimulatorSettings):
    """It drives no current. Each waveform becomes a marker, stamped with its onset."""

    kind: Literal["lsl-markers"] = "lsl-markers"
    name: str = Field(default="dbsloop", min_length=1)
    """The marker stream's name."""

    def build(self) -> "LslMarkers":
        return LslMarkers(self)


class LslMarkers(Stimulator):
    """A marker is JSON: for each channel, its pieces as [duration_us, current_ua]."""

    channels = 1
    tick_hz = 1_000_000
    step_ma = 0.001
    schedule_ahead_s = 0.002
    drives_current = False

    def __init__(self, settings: LslMarkersSettings) -> None:
        lsl = import_pylsl()
        stream = lsl.StreamInfo(
            settings.name, "Markers", 1, lsl.IRREGULAR_RATE, "string", f"dbsloop:{settings.name}"
        )
        self._outlet, self._clock = lsl.StreamOutlet(stream), lsl.local_clock

    def play(self, waveforms: Waveforms, delay_s: float) -> None:
        onset_s = self._clock() + delay_s
        self._outlet.push_sample([json.dumps(dict(waveforms))], onset_s)

    def close(self) -> None:
        self._outlet = None  # pylsl closes an outlet when its last reference goes


def import_pylsl() -> Any:
    try:
        import pylsl
    except ImportError:
        raise missing_extra("pylsl", "Lab Streaming Layer") from None
    except RuntimeError as error:  # its package has no liblsl for some processors
        raise DbsloopError(f"pylsl cannot load liblsl. {error}") from None
    return pylsl


def _identity(stream: Any) -> tuple[object, ...]:
    return stream.type(), stream.source_id(), stream.channel_count(), stream.nominal_srate()
