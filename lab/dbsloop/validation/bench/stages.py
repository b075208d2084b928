"""The controller's own time for a frame, stage by stage, on the frames of a default run.

The frames come at 1 kHz as they would live. A core that has slept for a millisecond has cold
caches, and takes several times as long as one in a tight loop.
"""

import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.records import Traffic
from dbsloop.config import Config, load_config
from dbsloop.runs.analysis.summary import percentiles
from dbsloop.runs.recording.records import read_records
from dbsloop.session.runner import execute
from dbsloop.validation.bench.pace import PERIOD_S


def measure(seconds: float) -> dict[str, Any]:
    changes = {"clock": "inline", "duration_s": 1.5 + seconds, "controller.baseline_s": 1.5}
    config = load_config("default", changes)
    with tempfile.TemporaryDirectory() as folder:
        execute(config, Path(folder))
        records = [each for _, each in read_records(Path(folder)) if isinstance(each, Traffic)]
    received = [raw for traffic in records for raw in traffic.received]
    # Timing a stage slows the whole, so the whole has a pass of its own.
    times = _replay(config, received, in_parts=True) | _replay(config, received, in_parts=False)
    return {stage: percentiles(1e6 * np.array(each)) for stage, each in times.items()}


def _replay(config: Config, received: list[bytes], in_parts: bool) -> dict[str, list[float]]:
    times: dict[str, list[float]] = defaultdict(list)

    def timed(stage: str, call: Callable[..., Any]) -> Callable[..., Any]:
        def wrapper(*arguments: Any) -> Any:
            start_s = perf_counter()
            result = call(*arguments)
            times[stage].append(perf_counter() - start_s)
            return result

        return wrapper

    core = config.controller_core()
    welcome: Any = wire.decode_from_device(received[0])
    welcome.device["realtime"] = True  # so that each frame's age is checked, as it is live
    core.receive(wire.encode(welcome), 0.0)
    pipeline: Any = core.pipeline
    if in_parts:
        for stage, method in (
            ("estimator", "step"),
            ("strategy", "step"),
            ("scheduler", "schedule"),
        ):
            part = getattr(pipeline, stage)
            setattr(part, method, timed(stage, getattr(part, method)))
    decode, answer = timed("decode", wire.decode_from_device), timed("frame_to_answer", core.answer)
    for raw in received[1:]:
        now_s = pipeline.time_s + PERIOD_S
        if now_s < config.controller.baseline_s:
            core.receive(raw, now_s)
            times.clear()
        elif isinstance(wire.decode_from_device(raw), wire.Frame):
            time.sleep(PERIOD_S)
            answer(decode(raw), now_s)
            core.idle()
            core.heard_s = now_s
        else:
            core.receive(raw, now_s)
    return times
