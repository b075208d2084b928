"""Checks what was played against the limits, tick by tick, with none of the gate's code."""

from itertools import pairwise

import numpy as np
from hypothesis import strategies as st

from dbs_protocol.safety.limits import Limits

# For a coarse device, 1 ms ticks and 0.1 mA steps, on which small numbers reach every limit.
COARSE = {"tick_hz": 1000, "step_ma": 0.1}
TIGHT = Limits(
    max_amplitude_ma=0.7,
    max_phase_width_us=8000,
    max_phase_charge_nc=2400,
    max_pulse_rate_hz=12,
    max_window_charge_nc=20_000,
    contact_area_cm2=1,
    max_waveform_ms=40,
    min_rest_ms=3,
)

_segments = st.lists(st.tuples(st.integers(1, 9), st.integers(-9, 9)), min_size=1, max_size=3)
_mirrored = _segments.map(lambda half: half + [(ticks, -steps) for ticks, steps in half])
waveforms = st.one_of(_mirrored, _mirrored, _segments).map(tuple)


def audit(commands, device, limits):
    for channel in range(device.stimulation_channels):
        played = [
            (command.onset, np.repeat([steps for _, steps in each], [ticks for ticks, _ in each]))
            for command in commands
            for index, each in command.waveforms
            if index == channel
        ]
        if played:
            _audit_channel(played, device, limits)


def _audit_channel(played, device, limits):
    length = max(onset + len(levels) for onset, levels in played) + 1
    steps, users = np.zeros(length, int), np.zeros(length, int)
    for onset, levels in played:
        assert levels.sum() == 0, "unbalanced"
        steps[onset : onset + len(levels)] += levels
        assert len(levels) * 1e3 / device.tick_hz <= limits.max_waveform_ms, "too long"
        users[onset : onset + len(levels)] += 1
    assert users.max() == 1, "overlap"
    audit_current(steps, device, limits)


def audit_current(steps, device, limits):
    """`steps` is one channel's current in each tick."""
    slack = 1 + 1e-9
    current_ma = steps * device.step_ma
    charge_nc = current_ma * 1e6 / device.tick_hz
    assert np.abs(current_ma).max() <= limits.max_amplitude_ma * slack
    assert np.abs(current_ma).max() / 1e3 * limits.impedance_ohm <= limits.compliance_v * slack
    density_nc = limits.max_charge_density_uc_cm2 * limits.contact_area_cm2 * 1e3
    most_nc = min(limits.max_phase_charge_nc, density_nc) * slack
    assert np.abs(np.cumsum(charge_nc)).max() <= most_nc

    signs = np.sign(steps)
    starts = np.flatnonzero(np.diff(signs, prepend=0))
    for start, end in pairwise(starts):
        if signs[start]:
            assert (end - start) * 1e6 / device.tick_hz <= limits.max_phase_width_us * slack
            assert abs(charge_nc[start:end].sum()) <= most_nc

    (flowing,) = np.nonzero(steps)
    rested = np.diff(flowing) - 1 >= limits.min_rest_ms * device.tick_hz / 1e3
    (anew,) = np.nonzero(np.append(True, rested | (np.diff(signs[flowing]) != 0)))
    if len(flowing):
        assert np.abs(np.add.reduceat(charge_nc[flowing], anew)).max() <= most_nc

    def most_in_a_second(values):
        total = np.concatenate([np.zeros(device.tick_hz), np.cumsum(values)])
        return (total[device.tick_hz :] - total[: -device.tick_hz]).max()

    assert most_in_a_second(np.abs(charge_nc)) <= limits.max_window_charge_nc * slack
    for sign in (1, -1):
        begins = np.diff((signs == sign).astype(int), prepend=0) == 1
        assert most_in_a_second(begins) <= limits.max_pulse_rate_hz
