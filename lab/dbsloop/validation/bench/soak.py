"""A long run of the default preset, with the blocking echo going on beside it."""

import json
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from typing import Any

import numpy as np
import psutil

from dbs_protocol.errors import DbsloopError
from dbsloop.runs.recording.data import Array
from dbsloop.runs.run import load
from dbsloop.validation.bench.round_trip import BUDGET_US, echo, loop_times, over_budget


def measure(seconds: float) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder, echo("blocking_echo", seconds) as echo_times:
        options = ["--duration", str(seconds), "--out", folder, "--json"]
        command = [sys.executable, "-P", "-m", "dbsloop", "run", "default", *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
            memory = _watch_memory(psutil.Process(process.pid), seconds)
            output = process.communicate()[0]
        if process.returncode:
            raise DbsloopError("The long run failed.")
        echo_us = echo_times().sum(axis=1)
        run = load(folder)
    summary = json.loads(output)
    times_us = loop_times(run)
    lateness_us, delays_us = times_us[:, 0], times_us.sum(axis=1)
    tenth = len(lateness_us) // 10
    return {
        "seconds": seconds,
        "over_1_ms_percent": {
            "dbsloop": over_budget(delays_us),
            "blocking_echo": over_budget(echo_us),
        },
        "stalls": {"dbsloop": _stalls(delays_us), "blocking_echo": _stalls(echo_us)},
        "frames": summary["frames"],
        "commands": summary["commands"],
        "link": summary["link"],
        "suppression": summary["suppression"],
        "phase_error_deg": summary["phase_error_deg"],
        "played_late": summary["played_late"],
        "pacing_drift_us": round(np.median(lateness_us[-tenth:] - lateness_us[:tenth]), 1),
        "memory_mb": memory,
    }


def _stalls(delays_us: Array) -> int:
    """Slow frames in a row count once, since an echo sends nothing more while it waits."""
    return int((np.diff((delays_us > BUDGET_US).astype(int), prepend=0) == 1).sum())


def _watch_memory(recorder: psutil.Process, seconds: float) -> dict[str, dict[str, float]]:
    """Each process's resident peak, and its growth after the first tenth of the run."""
    start_s, sizes = time.monotonic(), defaultdict(list)
    time.sleep(max(3.0, seconds / 10))
    sides = {side.cmdline()[4]: side for side in recorder.children()} | {"recorder": recorder}
    while time.monotonic() - start_s < seconds and all(
        side.is_running() for side in sides.values()
    ):
        for name, side in sides.items():
            sizes[name].append(side.memory_info().rss / 1e6)
        time.sleep(min(5.0, seconds / 20))
    return {
        name: {"peak": round(max(each), 1), "growth": round(max(each) - each[0], 1)}
        for name, each in sizes.items()
    }
