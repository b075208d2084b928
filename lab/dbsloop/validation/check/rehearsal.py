"""Runs the controller on what was captured, as it arrived, to see where its pulses would fall."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from dbs_controller.core import ControllerCore
from dbs_controller.strategies.fixed_phase import FixedPhaseSettings
from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.states import State
from dbs_protocol.wire import messages as wire
from dbs_protocol.wire.device import DeviceInfo
from dbs_protocol.wire.events import EventName
from dbs_protocol.wire.records import Event, Traffic
from dbsloop.config import Config
from dbsloop.design.cache import table_path, with_table
from dbsloop.runs.analysis.rhythm import phase_at, reference
from dbsloop.runs.recording.data import Array
from dbsloop.validation.check.capture import Capture

_STREAM = 1
# Fewer pulses say little of their spread. The reference rings for this many cycles at the end.
_FEWEST_PULSES, _EDGE_CYCLES = 10, 2


def refusal(config: Config, device: DeviceInfo) -> str:
    """Why the config's own controller would not take this device, if so."""
    core = with_table(config, table_path(config)).controller_core()
    _introduce(core, device)
    return str(core.failure or "")


def rehearse(config: Config, heard: Capture, signal: Array) -> dict[str, Any]:
    """Replay the signal through the config's estimator, aiming one pulse at each peak."""
    rate_hz = heard.device.rate_hz
    baseline_s = min(config.controller.baseline_s, len(signal) / rate_hz / 2)
    probe = {
        "strategy": FixedPhaseSettings(repeats=1),
        "baseline_s": baseline_s,
        "ramp_s": 0.0,
        "limits": Limits(),
    }
    # The plant's heartbeats are not replayed, so a pause between frames must be no silence.
    core = ControllerCore(config.controller.model_copy(update=probe), watchdog_ms=math.inf)
    # Only a board was heard in real time. No fault stops the rehearsal, as nobody could arm it.
    paced = {"realtime": not config.plant.emulated, "resume_within_s": None, "end_tick": None}
    ideal = {"tick_hz": 10**6, "step_ma": 0.001, "only_waveform": None, "limits": Limits()}
    _introduce(core, heard.device.model_copy(update=ideal | paced))
    core.receive(wire.encode(wire.Status(_STREAM, State.ARMED, "", 0)), 0.0)
    onsets_s, held_s = [], defaultdict[str, float](float)
    for number, (block, arrival_s) in enumerate(zip(heard.blocks, heard.arrivals_s, strict=True)):
        core.receive(wire.encode(block.frame(_STREAM, number)), arrival_s)
        for record in core.take_records() if core.batch_full or block is heard.blocks[-1] else ():
            if isinstance(record, Traffic):
                onsets_s += [command.onset / 1e6 for command in record.commands]
            elif isinstance(record, Event) and record.name == EventName.HELD:
                for cause, seconds in record.values.items():
                    held_s[cause] += seconds
    if core.pipeline is None:
        raise MismatchError(str(core.failure))
    frequency_hz = core.pipeline.estimator.frequency_hz
    end_s = len(signal) / rate_hz - _EDGE_CYCLES / frequency_hz
    counted_s = [each for each in onsets_s if each < end_s]
    found: dict[str, Any] = {"frequency_hz": frequency_hz, "mean_deg": None, "sd_deg": None}
    found["pulsed_share"] = min(1.0, len(counted_s) / max(1, (end_s - baseline_s) * frequency_hz))
    found["held"] = {
        cause: seconds / (len(signal) / rate_hz - baseline_s) for cause, seconds in held_s.items()
    }
    if len(counted_s) < _FEWEST_PULSES:
        return found
    true = reference(signal, rate_hz, frequency_hz)
    mean = np.exp(1j * phase_at(np.array(counted_s), true, rate_hz)).mean()
    sd_deg = math.degrees(math.sqrt(abs(2 * math.log(abs(mean)))))
    return found | {"mean_deg": float(np.angle(mean, deg=True)), "sd_deg": sd_deg}


def _introduce(core: ControllerCore, device: DeviceInfo) -> None:
    core.receive(wire.encode(wire.Welcome(wire.VERSION, _STREAM, 0, device.for_welcome())), 0.0)
