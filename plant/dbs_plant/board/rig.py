"""A real board: a source's and a stimulator's drivers, on the source's clock."""

import heapq
import math
from collections import deque
from contextlib import ExitStack
from time import perf_counter
from typing import Annotated

import numpy as np
from pydantic import BeforeValidator, SerializeAsAny

from dbs_plant.board.feed import POLL_S, ArrivalStats, Feed, Segment
from dbs_plant.board.onset_detector import OnsetDetector
from dbs_plant.board.paced_model import PacedModel
from dbs_plant.drivers import SOURCES
from dbs_plant.drivers.base import Source, SourceSettings
from dbs_plant.montage import AXIS_S, Montage
from dbs_plant.rig import Block, Rig, Session, all_finite, describe, largest_block, stream_length
from dbs_plant.rig_settings import RigSettings
from dbs_protocol.clock_offset import MOST_DRIFT
from dbs_protocol.errors import InputError
from dbs_protocol.safety.waveform import length
from dbs_protocol.wire.device import MAX_BLOCK_SIZE, USUAL_WATCHDOG_MS
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.messages import Command
from dbs_protocol.wire.records import Event, EventLog, Record, Series

_SAMPLE = np.dtype("<f8")
# A frame is taken to hold at least a millisecond of samples.
_SHORTEST_FRAME_S = 0.001
# A source that has gone quiet keeps a run of fixed length going for no longer than this.
_OVERTIME_S = 2.0
# An automatic watchdog is this multiple of the longest wait seen, as brief listening shows few
# waits. It is capped at a delay beyond which the loop is no longer usefully closed.
_WAITS, _LONGEST_WATCHDOG_MS = 2.5, 2000.0


class BoardSettings(RigSettings):
    source: Annotated[SerializeAsAny[SourceSettings] | None, BeforeValidator(SOURCES.parse)] = None
    """A real board, in place of the model and the front end."""


class Board(Rig):
    def __init__(self, settings: BoardSettings, session: Session) -> None:
        if session.allow_unbalanced:
            raise InputError("allow_unbalanced is for simulated plants only.")
        if not session.realtime:
            raise InputError("A real board runs on the realtime clock only.")
        self.events, self.settled = EventLog(), deque()
        self._delay_s = settings.stimulator.delay_ms / 1e3
        self._tolerance_s = settings.stimulator.onset_tolerance_us / 1e6
        with ExitStack() as stack:
            self._stimulator = stimulator = settings.stimulator.build()
            stack.callback(stimulator.close)
            source, available = self._open_source(settings, session, stack)
            stimulator.idle()
            self._length = stream_length(session.duration_s, source.rate_hz, available)
            chunk_s = max(self.arrivals.chunk_s, _SHORTEST_FRAME_S)
            block_size = min(max(1, round(chunk_s * source.rate_hz)), MAX_BLOCK_SIZE)
            watchdog_ms = session.watchdog_ms
            if watchdog_ms == USUAL_WATCHDOG_MS:
                needed_ms = math.ceil(1e3 * _WAITS * (self.arrivals.wait_s + self._delay_s))
                watchdog_ms = min(max(watchdog_ms, needed_ms), _LONGEST_WATCHDOG_MS)
            self.device = describe(
                session,
                stimulator,
                settings.stimulator,
                self._length,
                name=(settings.source or settings.model).kind,
                source=_origin(settings),
                channels=self._montage.channels,
                units=self._montage.units,
                rate_hz=source.rate_hz,
                block_size=settings.block_size
                or min(block_size, largest_block(len(self._montage.channels))),
                watchdog_ms=watchdog_ms,
                usual_age_ms=1e3 * (self.arrivals.age_s + self._delay_s),
                stimulation_channels=stimulator.channels,
                artifact_free=not stimulator.drives_current or settings.source is None,
            )
            self._open = stack.pop_all()
        self.needs_arming = stimulator.drives_current or stimulator.always_needs_arming
        if self.needs_arming and not settings.stimulator.keep_armed:
            self.resume_within_s = settings.stimulator.resume_within_s
        self._onset_detector = None
        if self._sees_pulses:
            self._onset_detector = OnsetDetector(
                self.device, self._delay_s, self._tolerance_s, self.events
            )
        self._paced, self._duration_s = settings.source is None, session.duration_s
        self._waiting: list[tuple[int, int, Command]] = []
        self._prepared: Command | None = None
        self._free_s = self._origin_s = 0.0  # both on the host's own clock
        self._kept: list[tuple[int, list[bytes]]] = []  # gapless segments, by first sample
        self._kept_until = 0
        self.facts = self._facts()
        self._told = False

    def _open_source(
        self, settings: BoardSettings, session: Session, stack: ExitStack
    ) -> tuple[Source, int | None]:
        """Return the source, and its number of samples if that is finite."""
        self._sees_pulses, self.arrivals = False, ArrivalStats()
        if settings.source is None:
            model = settings.build_model(np.random.default_rng(session.seed))
            paced = PacedModel(model)
            self._feed, self._montage = Feed(paced, None, self.events), settings.montage_of(model)
            return paced, model.length
        source = settings.source.build()
        stack.callback(source.close)
        self._sees_pulses = self._stimulator.shows_in(source)
        self._feed = Feed(source, settings.source, self.events)
        axes = any(each.axis_of for each in settings.montage.values())
        self.arrivals, received = self._feed.listen(max(settings.source.listen_s, AXIS_S * axes))
        self._montage = Montage(
            settings.montage, source.channels, source.units, received, source.rate_hz
        )
        return source, None

    def advance(self, now_s: float) -> list[Block]:
        self._origin_s = perf_counter() - now_s
        self._fire()
        self._stimulator.idle()
        segments = list(self._feed.read())
        self.due_s = now_s + POLL_S
        if self._feed.count:
            self.skew_s = self._reach_s() - (perf_counter() - self._origin_s)
        blocks = [block for each in segments for block in self._blocks(each, now_s + self.skew_s)]
        if self._onset_detector:
            self.settled += self._onset_detector.expire(
                now_s + self.skew_s - self.device.watchdog_ms / 1e3
            )
        if self._waiting:
            onset_s = self._waiting[0][0] / self.device.tick_hz - self.skew_s
            self.due_s = min(self.due_s, onset_s - self._stimulator.schedule_ahead_s)
        overdue = now_s > (1 + MOST_DRIFT) * self._duration_s + _OVERTIME_S
        self.ended = self._feed.count >= self._length or overdue
        return blocks

    def _blocks(self, segment: Segment, reach_s: float) -> list[Block]:
        first, values, flowed, at_compliance_limit = segment
        if self._onset_detector and flowed is not None:
            self.settled += self._onset_detector.detect(first, flowed, at_compliance_limit)
            self._delay_s = self._onset_detector.delay_s
        values = values[: int(max(0, min(len(values), self._length - first)))]
        wanted = self._montage.apply(np.asarray(values, _SAMPLE))
        blocks, most = [], largest_block(wanted.shape[1])
        for start in range(0, len(wanted), most):
            part = wanted[start : start + most]
            self.time_s = (first + start + len(part) - 1) / self.device.rate_hz
            data, age_s = part.tobytes(), max(0.0, reach_s - self.time_s)
            flags = b"" if flowed is None else flowed[start : start + len(part)].tobytes()
            blanked = flags if 1 in flags else b""
            finite, error_s = all_finite(data), self._feed.clock.line.error_s
            blocks.append(Block(first + start, data, blanked, finite, self.time_s, age_s, error_s))
            if first + start != self._kept_until or not self._kept:
                self._kept.append((first + start, []))
            self._kept[-1][1].append(data)
            self._kept_until = first + start + len(part)
        return blocks

    def _fire(self) -> None:
        stimulator, tick_hz = self._stimulator, self.device.tick_hz
        while self._waiting:
            command = self._waiting[0][2]
            # Loading new waveforms into a stimulator that is playing could unbalance the old ones.
            if command is not self._prepared and perf_counter() >= self._free_s:
                stimulator.prepare(command.waveforms)
                self._prepared = command
            reach_s = self._reach_s()
            wait_s = command.onset / tick_hz - reach_s
            if wait_s < -self._tolerance_s:
                heapq.heappop(self._waiting)
                self.settled.append((command, "late", "", max(0, round(reach_s * tick_hz))))
            elif wait_s <= stimulator.schedule_ahead_s and command is self._prepared:
                heapq.heappop(self._waiting)
                self._play(command, max(0.0, wait_s))
            else:
                break

    def _play(self, command: Command, wait_s: float) -> None:
        tick_hz = self.device.tick_hz
        try:
            self._stimulator.play(command.waveforms, wait_s)
        except BaseException:
            self.settled.append((command, "uncertain", "unconfirmed", command.onset))
            raise
        # The trigger came at some moment of that call, so the call's end is the only safe bound.
        start_s = self._reach_s() + wait_s
        busy_s = length(command.waveforms) / tick_hz + self._stimulator.refractory_period_s
        self._free_s = perf_counter() + wait_s + busy_s
        if self._onset_detector:
            self._onset_detector.expect(command, start_s - self._delay_s)
            return
        reason = "late" if start_s - command.onset / tick_hz > self._tolerance_s else ""
        self.settled.append((command, "delivered", reason, round(start_s * tick_hz)))

    def _reach_s(self) -> float:
        """Return the device time at which current would flow if it were triggered now."""
        return self._feed.device_s(perf_counter() + self._delay_s)

    @property
    def present_s(self) -> float:
        if not self._feed.count:
            return self.time_s
        tick_hz = self.device.tick_hz  # a pulse's onset is recorded in whole ticks
        return max(self.time_s, math.ceil(self._reach_s() * tick_hz) / tick_hz)

    def schedule(self, command: Command) -> None:
        heapq.heappush(self._waiting, (command.onset, command.id, command))
        self.due_s = min(self.due_s, perf_counter() - self._origin_s)

    def cancel(self) -> list[Command]:
        waiting, self._waiting = sorted(self._waiting), []
        return [command for _, _, command in waiting]

    def abandon(self) -> None:
        if self._onset_detector:
            self.settled += self._onset_detector.expire(math.inf)

    @property
    def playing(self) -> bool:
        awaited = self._onset_detector is not None and self._onset_detector.waiting
        return awaited or perf_counter() < self._free_s + self._delay_s

    def take_records(self) -> list[Record]:
        kept, self._kept, channels = self._kept, [], self.device.channels
        records: list[Record] = [
            Series("samples", first, channels, b"".join(parts)) for first, parts in kept
        ]
        if self._told:
            records.append(Event(self.time_s, EventName.MODEL, values=self.facts))
        return records

    def idle(self) -> None:
        self._stimulator.idle()
        if not self._paced:  # a model starts at its first read
            self._feed.discard()

    def close(self) -> None:
        self.facts, self._told = self._facts(), True
        self._open.close()

    def _facts(self) -> dict[str, float]:
        if self._paced:
            return dict(self._montage.facts)
        clock = self._feed.clock
        return self._montage.facts | {
            "clock_ppm": round(1e6 / (1 + clock.line.slope) - 1e6),
            "chunk_ms": round(1e3 * self.arrivals.chunk_s, 2),
            "jitter_ms": round(1e3 * clock.jitter_s, 2),
            "delay_ms": round(1e3 * self._delay_s, 2),
        }


def _origin(settings: BoardSettings) -> str:
    if settings.source:
        return "board"
    return "recording" if settings.model.kind == "recording" else "model"
