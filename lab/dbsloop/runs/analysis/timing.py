"""Which frames missed the budget, and which pulses began late."""

import numpy as np
from numpy.typing import NDArray

from dbsloop.runs.recording.data import Array, RunData

# An arrival is compared in whole ticks, and the device's clock may drift during one round trip.
_ROUNDING_S = 2e-6


def answer_delays_us(run: RunData) -> Array:
    """From each frame's last sample to its answer, or NaN where none came."""
    if not run.device["realtime"]:
        delay_us = 1e3 * run.config["plant"]["delay_ms"]
        return np.where(run.frames["answered"] > 0, delay_us, np.nan)
    return run.frames["send_lateness_us"] + run.frames["round_trip_us"]


def played_late(run: RunData) -> NDArray[np.bool_]:
    """For each command, whether it was delivered although its onset had passed.

    A board times its own triggers. The emulated stimulator's account is always on time, so it is
    checked against when the command came, as timed for its frame.
    """
    commands, plant = run.commands, run.config["plant"]
    late: NDArray[np.bool_] = commands["reason"] == "late"
    emulated = "source" not in plant and plant["stimulator"].get("kind") in (None, "emulated")
    if run.frames and emulated:
        arrivals_s = run.frames["time_s"] + answer_delays_us(run) / 1e6
        rows = run.answered_frames - run.first_frame
        known = (rows >= 0) & (rows < len(arrivals_s))
        late[known] |= arrivals_s[rows[known]] > commands["onset_s"][known] + _ROUNDING_S
    delivered: NDArray[np.bool_] = commands["outcome"] == "delivered"
    return late & delivered
