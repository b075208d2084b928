"""Says which limit a stimulus is over, and by how much."""

from itertools import accumulate, groupby

from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.output import Output
from dbs_protocol.safety.waveform import Waveform

_CURRENTS, _TIMES, _COUNTS = ("_ma",), ("width_us",), ("pulses", "repeats")


class OverLimitError(MismatchError):
    """`endings` are those of the names of the settings that may have caused it."""

    def __init__(self, text: str, endings: tuple[str, ...] = ()) -> None:
        super().__init__(text)
        self.endings = endings


def over_limit(reason: str, waveform: Waveform, device: Output, limits: Limits) -> OverLimitError:
    step_ma, tick_us = device.step_ma, 1e6 / device.tick_hz
    phases = [list(each) for sign, each in groupby(waveform, _sign) if sign]
    ways = (list(each) for _, each in groupby((one for one in waveform if one[1]), _sign))
    charges = [sum(ticks * steps for ticks, steps in each) for each in ways]
    most_ma = step_ma * max(abs(steps) for _, steps in waveform)
    most_nc = step_ma * tick_us * max(map(abs, (*charges, *accumulate(charges))))
    widest_us = tick_us * max(sum(ticks for ticks, _ in each) for each in phases)
    moved_nc, any_of = step_ma * tick_us * sum(map(abs, charges)), _CURRENTS + _TIMES + _COUNTS
    volts, density = most_ma * limits.impedance_ohm / 1e3, most_nc / 1e3 / limits.contact_area_cm2
    length_ms = tick_us / 1e3 * sum(ticks for ticks, _ in waveform)
    asked, key, endings = {
        "amplitude": (f"{most_ma:.6g} mA", "max_amplitude_ma", _CURRENTS),
        "compliance": (f"{volts:.4g} V", "compliance_v", _CURRENTS),
        "phase_width": (f"a phase of {widest_us:.6g} µs", "max_phase_width_us", _TIMES),
        "phase_charge": (f"{most_nc:.6g} nC in a phase", "max_phase_charge_nc", any_of),
        "charge_density": (f"{density:.4g} µC/cm²", "max_charge_density_uc_cm2", any_of),
        "window_charge": (f"{moved_nc:.6g} nC", "max_window_charge_nc", any_of),
        "pulse_rate": (f"{len(phases) // 2} pulses at once", "max_pulse_rate_hz", _COUNTS),
        "waveform_length": (
            f"a stimulus that lasts {length_ms:.4g} ms",
            "max_waveform_ms",
            ("_us", "_cycles", *_COUNTS),
        ),
    }[reason]
    value = getattr(limits, key)
    own = value < getattr(device.limits, key)
    where = f"controller.limits.{key}" if own else f"the device's limits.{key}"
    text = f"the strategy asks for {asked}, which is over the limit on {reason.replace('_', ' ')}"
    return OverLimitError(f"{text}: {where} allows {value:g}", endings)


def _sign(segment: tuple[int, int]) -> int:
    return (segment[1] > 0) - (segment[1] < 0)
