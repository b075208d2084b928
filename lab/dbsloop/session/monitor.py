"""Logs, metrics and a sign of life. They are made from the telemetry, in the recorder's process."""

import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from itertools import product
from typing import Any, get_args

import numpy as np

from dbs_protocol.errors import InputError
from dbs_protocol.transport.link import Side
from dbs_protocol.wire.events import STATE_EVENTS, EventName
from dbs_protocol.wire.messages import Outcome
from dbs_protocol.wire.records import Delivery, Event, Record, Series
from dbsloop.config.monitor import MonitorSettings
from dbsloop.runs.recording.series import rows_of

# Fine below the usual budget of 1 ms, and ending at the usual watchdog.
_BUCKETS_S = (1e-4, 2e-4, 3e-4, 5e-4, 1e-3, 2e-3, 5e-3, 0.02, 0.1)
_ROUTINE = (EventName.STRATEGY, EventName.STALE_FRAME, EventName.HELD)


class Monitor:
    def __init__(self, settings: MonitorSettings, sides: Sequence[Side]) -> None:
        self._settings = settings
        self._sides, self._unheard = sides, set(sides)
        self.metrics = _Metrics() if settings.metrics_port else None

    def watch(self, side: Side, records: list[Record]) -> None:
        # A batch, even an empty one, shows that a side's loop is turning.
        self._unheard.discard(side)
        if self._settings.health_path and not self._unheard:
            self._unheard = set(self._sides)
            with suppress(OSError):
                self._settings.health_path.touch()
        for record in records:
            if self.metrics:
                self.metrics.count(side, record)
            if self._settings.log and isinstance(record, Event) and record.name not in _ROUTINE:
                line = {"time": datetime.now(UTC).isoformat(), "side": side, "event": record.name}
                fields = {"device_s": record.time_s, "count": record.count, "detail": record.detail}
                print(json.dumps(line | fields), file=sys.stderr, flush=True)


class _Metrics:
    def __init__(self) -> None:
        import prometheus_client as prometheus

        self.registry = registry = prometheus.CollectorRegistry()
        common: dict[str, Any] = {"namespace": "dbsloop", "registry": registry}
        self._frames = prometheus.Counter("frames", "Frames sent", ["answered"], **common)
        self._commands = prometheus.Counter("commands", "Commands' fates", ["outcome"], **common)
        self._events = prometheus.Counter("events", "Events", ["side", "name"], **common)
        self._state = prometheus.Enum(
            "state", "The device's state", states=list(map(str, STATE_EVENTS)), **common
        )
        self._round_trip = prometheus.Histogram(
            "round_trip_seconds", "Frame to answer", buckets=_BUCKETS_S, **common
        )
        # An alert on a counter's increase would miss the first, if that made the counter.
        for answered in ("true", "false"):
            self._frames.labels(answered)
        for outcome in get_args(Outcome):
            self._commands.labels(outcome)
        for side, name in product(get_args(Side), EventName):
            self._events.labels(side, name)

    def count(self, side: Side, record: Record) -> None:
        if isinstance(record, Delivery):
            self._commands.labels(record.fate.outcome).inc()
        elif isinstance(record, Event):
            self._events.labels(side, record.name).inc(record.count)
            if record.name in STATE_EVENTS:
                self._state.state(record.name)
        elif isinstance(record, Series) and record.name == "frames":
            columns = dict(zip(record.columns, rows_of(record).T, strict=True))
            answered = columns["answered"] > 0
            self._frames.labels("true").inc(answered.sum())
            self._frames.labels("false").inc((~answered).sum())
            for time_us in columns["round_trip_us"][np.isfinite(columns["round_trip_us"])].tolist():
                self._round_trip.observe(time_us / 1e6)


@contextmanager
def monitoring(settings: MonitorSettings, sides: Sequence[Side]) -> Iterator[Monitor]:
    monitor = Monitor(settings, sides)
    if not (monitor.metrics and settings.metrics_port):
        yield monitor
        return
    from prometheus_client import start_http_server

    address = (settings.metrics_port, settings.metrics_host)
    try:
        server, _ = start_http_server(*address, registry=monitor.metrics.registry)
    except OSError as error:
        raise InputError(f"Cannot serve metrics on port {address[0]}: {error.strerror}.") from None
    try:
        yield monitor
    finally:
        server.shutdown()
        server.server_close()
