"""Says which limit a stimulus is over, and by how much."""

from itertools import groupby

from dbs_protocol.errors import MismatchError
from dbs_protocol.safety.limits import Limits
from dbs_protocol.safety.output import Output
from dbs_protocol.safety.pulse_size import size_of
from dbs_protocol.safety.waveform import Waveform

_CURRENTS, _TIMES, _COUNTS = ("_ma",), ("width_us",), ("pulses", "repeats")
# A train that equals a limit but for the error of binary fractions is within it.
_ROUNDING = 1 + 1e-9


class OverLimitError(MismatchError):
    """`endings` holds the suffixes of the settings that may have caused the error."""

    def __init__(self, text: str, endings: tuple[str, ...] = ()) -> None:
        super().__init__(text)
        self.endings = endings


def over_limit(reason: str, waveform: Waveform, device: Output, limits: Limits) -> OverLimitError:
    tick_us, any_of = 1e6 / device.tick_hz, _CURRENTS + _TIMES + _COUNTS
    phases = [list(each) for sign, each in groupby(waveform, _sign) if sign]
    most_ma, most_nc = size_of(waveform, device)
    widest_us = tick_us * max(sum(ticks for ticks, _ in each) for each in phases)
    moved_nc = _moved_nc(waveform, device)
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
    return _error(asked, reason, key, endings, device, limits)


def check_train(waveform: Waveform, rate_hz: float, device: Output, limits: Limits) -> None:
    """Raise `OverLimitError` if the limits on any one second would drop pulses from this train."""
    rate_hz = min(rate_hz, device.tick_hz / sum(ticks for ticks, _ in waveform))
    signs = [sign for sign, _ in groupby(waveform, _sign)]
    pulses_hz = rate_hz * max(signs.count(1), signs.count(-1))
    second_nc = rate_hz * _moved_nc(waveform, device)
    if pulses_hz > limits.max_pulse_rate_hz * _ROUNDING:
        asked, endings = f"{pulses_hz:.4g} pulses a second", (*_COUNTS, "rate_hz")
        raise _error(asked, "pulse_rate", "max_pulse_rate_hz", endings, device, limits)
    if second_nc > limits.max_window_charge_nc * _ROUNDING:
        asked, endings = f"{second_nc:.6g} nC a second", (*_CURRENTS, *_TIMES, "rate_hz")
        raise _error(asked, "window_charge", "max_window_charge_nc", endings, device, limits)


def _moved_nc(waveform: Waveform, device: Output) -> float:
    """The charge of both polarities, added up."""
    return (
        sum(ticks * abs(steps) for ticks, steps in waveform) * 1e6 * device.step_ma / device.tick_hz
    )


def _error(
    asked: str, reason: str, key: str, endings: tuple[str, ...], device: Output, limits: Limits
) -> OverLimitError:
    value = getattr(limits, key)
    own = value < getattr(device.limits, key)
    where = f"controller.limits.{key}" if own else f"the device's limits.{key}"
    text = f"the strategy asks for {asked}, which is over the limit on {reason.replace('_', ' ')}"
    return OverLimitError(f"{text}: {where} allows {value:g}", endings)


def _sign(segment: tuple[int, int]) -> int:
    return (segment[1] > 0) - (segment[1] < 0)
