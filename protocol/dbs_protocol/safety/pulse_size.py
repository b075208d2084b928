"""The size of a pulse in the user's units, for messages and for the person who arms."""

from collections.abc import Iterable
from itertools import accumulate, groupby
from typing import NamedTuple

from dbs_protocol.safety.output import Output
from dbs_protocol.safety.waveform import Waveform


class PulseSize(NamedTuple):
    current_ma: float = 0.0
    """The largest current of either polarity."""
    phase_nc: float = 0.0
    """The most charge that flows one way, as the gate measures it."""


class Dosing(NamedTuple):
    """What a controller would give, for the person who is about to arm its device."""

    stream: int
    strategy: str
    largest: PulseSize
    stated: bool
    """False if the strategy does not state its largest pulse, so that `largest` is the limits'."""
    ramp_s: float


def size_of(waveform: Waveform, device: Output) -> PulseSize:
    flowing = (segment for segment in waveform if segment[1])
    phases = (phase for _, phase in groupby(flowing, lambda segment: segment[1] > 0))
    charges = [sum(ticks * steps for ticks, steps in phase) for phase in phases]
    most = max(map(abs, (*charges, *accumulate(charges))))
    peak = max(abs(steps) for _, steps in waveform)
    return PulseSize(peak * device.step_ma, most * 1e6 * device.step_ma / device.tick_hz)


def largest(sizes: Iterable[PulseSize]) -> PulseSize:
    """The largest current and the largest charge, which may be those of different pulses."""
    return PulseSize(*map(max, zip(PulseSize(), *sizes, strict=True)))
