"""The whole loop beside its peers, in turns, so that all meet the same moods of the host."""

import os
import signal
import subprocess
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import dbsloop
from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.system import UNIX
from dbsloop.runs.analysis.summary import percentiles
from dbsloop.runs.recording.data import Array
from dbsloop.runs.run import Run
from dbsloop.validation.bench.pace import ECHO_COMMAND, PERIOD_S, TIMES_FILE
from dbsloop.validation.namespace import isolation

_LOOPS = {"dbsloop": False, "dbsloop_low_latency": True}
_PEERS = {"pylsl_echo": "pylsl", "ezmsg_echo": "ezmsg"}
BUDGET_US = 1000


def loop_times(run: Run) -> Array:
    """Lateness and round trip of every frame. One with no answer counts as the whole run's time."""
    round_trip_us = np.nan_to_num(run.frames["round_trip_us"], nan=1e6 * run.time_s[-1])
    return np.column_stack([run.frames["send_lateness_us"], round_trip_us])


@contextmanager
def echo(kind: str, seconds: float) -> Iterator[Callable[[], Array]]:
    """Start an echo. What it yields waits for the end, and gives the same columns as a loop."""
    if not UNIX:
        raise InputError("The echoes need Linux or macOS. Try --only wide, stages or kernel.")
    with tempfile.TemporaryDirectory() as folder:
        prefix = isolation() if kind in _PEERS else None
        arguments = [kind, "ping", folder, str(round(seconds / PERIOD_S))]
        command = [*(prefix or ()), *ECHO_COMMAND, *arguments]
        options: dict[str, Any] = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
        with subprocess.Popen(command, text=True, start_new_session=True, **options) as process:

            def result() -> Array:
                output = "it did not end"
                with suppress(subprocess.TimeoutExpired):
                    output = process.communicate(timeout=3 * seconds + 60)[0].strip()
                if not (Path(folder) / TIMES_FILE).exists():
                    raise DbsloopError(f"The {kind} failed: {output[-300:]}")
                times: Array = np.load(Path(folder) / TIMES_FILE)
                return times

            try:
                yield result
            finally:
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)


def measure(seconds: float, rounds: int, tell: Callable[[str], None]) -> dict[str, Any]:
    notes = set()
    kinds = [*_LOOPS, "blocking_echo", "asyncio_echo", "pinned_echo", "direct_echo"]
    for kind, package in _PEERS.items():
        if not find_spec(package):
            notes.add(f"{package} is left out. To include it: pip install {package}")
        elif not isolation():
            notes.add(f"{package} is left out: no network namespace can be made for it.")
        else:
            kinds.append(kind)
    turns = defaultdict(list)
    for turn in range(rounds):
        for kind in np.roll(kinds, -2 * turn).tolist():
            tell(f"round {turn + 1} of {rounds}: {kind}")
            if kind in _LOOPS:
                overrides = {"link.low_latency": _LOOPS[kind], "controller.baseline_s": seconds / 4}
                run = dbsloop.run("default", overrides, duration_s=seconds)
                turns[kind].append(loop_times(run))
                notes |= {note for note in run.summary["notes"] if "low-latency" in note}
                if not run.summary["link"]["priority"]:
                    notes.add("The host grants no real-time priority, to dbsloop or to an echo.")
            else:
                with echo(kind, seconds) as result:
                    turns[kind].append(result())
    times = {kind: np.concatenate(turns[kind]).T for kind in kinds}
    return {
        "frames": len(times["dbsloop"][0]),
        "round_trip_us": {kind: percentiles(each[1]) for kind, each in times.items()},
        "send_lateness_us": {kind: percentiles(each[0]) for kind, each in times.items()},
        "from_deadline_us": {kind: percentiles(each.sum(0)) for kind, each in times.items()},
        "over_1_ms_percent": {kind: over_budget(each.sum(0)) for kind, each in times.items()},
        "notes": sorted(notes),
    }


def over_budget(delays_us: Array) -> float:
    """`delays_us` are from each deadline to its answer, so lateness in sending counts."""
    return round(100 * float(np.mean(delays_us > BUDGET_US)), 3)


def wide(seconds: float) -> dict[str, Any]:
    """32 channels at 30 kHz in blocks of 1 ms, and one at 1 kHz, under the default controller."""

    def cosine(channels: int, rate_hz: float) -> Run:
        plant = {"rate_hz": rate_hz, "model": {"kind": "test-signal", "channels": channels}}
        return dbsloop.run(
            {"plant": plant, "controller": {"baseline_s": seconds / 4}, "duration_s": seconds}
        )

    run, narrow = cosine(32, 30_000), cosine(1, 1000)
    recorded = sum(int(np.isfinite(part.samples).all(axis=1).sum()) for _, part in run.parts())
    found = {key: run.summary[key] for key in ("frames", "latency_us")}
    return found | {"recorded": recorded, "one_channel_us": narrow.summary["latency_us"]}
