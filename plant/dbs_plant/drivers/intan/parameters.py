"""A channel's stimulation parameters in RHX: what they must be, and how they are written."""

import math
from collections.abc import Mapping

from dbs_plant.drivers.intan.commands import Rhx
from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.safety.waveform import Waveform

Parameters = Mapping[str, str | float]

_MOST_STEPS, _LONGEST_PHASE_US, _LONGEST_REFRACTORY_US = 255, 5000, 1_000_000
_PORTS = "ABCD"


def pulse_parameters(waveform: Waveform, tick_hz: int, step_ma: float) -> Parameters:
    """Return the parameters that make each trigger give one such pulse, with no delay."""
    (first_ticks, first), (second_ticks, second) = waveform[0], waveform[-1]
    pause = waveform[1][0] if len(waveform) == 3 else 0
    tick_us, step_ua = 1e6 / tick_hz, 1e3 * step_ma
    if max(abs(first), abs(second)) > _MOST_STEPS:
        raise InputError(
            f"In steps of {step_ua:g} µA, RHX gives at most {_MOST_STEPS * step_ua:g} µA. "
            "Lower plant.stimulator.pulse.current_ma, or start RHX with larger steps."
        )
    if max(first_ticks, pause, second_ticks) * tick_us > _LONGEST_PHASE_US:
        raise InputError(
            f"In plant.stimulator.pulse, RHX takes no time over {_LONGEST_PHASE_US} µs."
        )
    # RHX checks its timing rules after each parameter, so each comes after those that bound it.
    return {
        "TriggerEdgeOrLevel": "Edge",
        "TriggerHighOrLow": "High",
        "PulseOrTrain": "SinglePulse",
        "PulseTrainPeriodMicroseconds": 3 * _LONGEST_PHASE_US,  # must hold even a single pulse
        "PreStimAmpSettleMicroseconds": 0,
        "PostTriggerDelayMicroseconds": 0,
        "Shape": "BiphasicWithInterphaseDelay" if pause else "Biphasic",
        "Polarity": "NegativeFirst" if first < 0 else "PositiveFirst",
        "FirstPhaseDurationMicroseconds": first_ticks * tick_us,
        "InterphaseDelayMicroseconds": pause * tick_us,
        "SecondPhaseDurationMicroseconds": second_ticks * tick_us,
        "FirstPhaseAmplitudeMicroAmps": abs(first) * step_ua,
        "SecondPhaseAmplitudeMicroAmps": abs(second) * step_ua,
    }


def recovery_parameters(amp_settle_us: float, charge_recovery_us: float) -> Parameters:
    """Return the parameters for the time after a pulse.

    RHX's sequencer halts at the end of the refractory period. Amplifier settle or charge recovery
    that lasted longer would never be switched off.
    """
    return {
        "EnableAmpSettle": str(amp_settle_us > 0),
        "PostStimAmpSettleMicroseconds": amp_settle_us,
        "EnableChargeRecovery": str(charge_recovery_us > 0),
        "PostStimChargeRecovOnMicroseconds": 0,
        "PostStimChargeRecovOffMicroseconds": charge_recovery_us,
        "RefractoryPeriodMicroseconds": max(amp_settle_us, charge_recovery_us),
    }


def write_all(rhx: Rhx, channel: str, parameters: Parameters) -> None:
    """Replace a channel's parameters, without passing through a set that RHX warns of."""
    write(rhx, channel, {"RefractoryPeriodMicroseconds": _LONGEST_REFRACTORY_US})
    write(rhx, channel, parameters)


def write(rhx: Rhx, channel: str, parameters: Parameters) -> None:
    """Set each parameter and read it back, as RHX does not check the charge balance."""
    for key, value in parameters.items():
        name, text = f"{channel}.{key}", as_text(value)
        rhx.tell(f"set {name} {text}")
        if not matches(rhx.get(name), value):
            raise DbsloopError(f"Intan RHX did not take {text} for {name}.")


def as_text(value: str | float) -> str:
    return value if isinstance(value, str) else f"{value:.6g}"


def matches(answer: str, value: str | float) -> bool:
    if isinstance(value, str):
        return answer.lower() == value.lower()
    try:
        return math.isclose(float(answer), value, rel_tol=1e-3)
    except ValueError:
        return False


def refuse_shared_trigger(rhx: Rhx, channel: str, key: str) -> None:
    """Raise if another output fires on the same key, as its pulses would bypass every limit."""
    for name in _outputs(rhx):
        if (
            name != channel
            and rhx.flag(f"{name}.StimEnabled")
            and matches(rhx.get(f"{name}.Source"), f"KeyPress{key}")
        ):
            raise InputError(
                f"In RHX, {name} also stimulates on {key}. Switch that off, or "
                "choose another plant.stimulator.key."
            )


def _outputs(rhx: Rhx) -> list[str]:
    """Name all that a key can trigger: amplifier channels, analog outputs and digital outputs."""
    analog, digital = (8, 16) if rhx.flag("ExpanderConnected") else (2, 2)
    return [
        *(
            f"{port}-{number:03}"
            for port in _PORTS
            for number in range(round(rhx.number(f"{port}.NumberAmplifierChannels")))
        ),
        *(f"ANALOG-OUT-{number + 1}" for number in range(analog)),
        *(f"DIGITAL-OUT-{number + 1:02}" for number in range(digital)),
    ]
