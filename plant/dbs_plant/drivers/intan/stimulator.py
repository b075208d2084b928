"""One channel of an RHS headstage. Loading a pulse takes RHX seconds, so there is only one."""

import math
import time
from contextlib import suppress
from typing import Literal

from pydantic import Field

from dbs_plant.drivers.base import Source, Stimulator, StimulatorSettings
from dbs_plant.drivers.intan.commands import Channel, RhxSettings, join
from dbs_plant.drivers.intan.source import IntanSource
from dbs_plant.drivers.pulse import Pulse
from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.safety.waveform import Waveform, Waveforms, length

_MOST_STEPS, _LONGEST_US = 255, 5000
_PORTS = "ABCD"
# A trigger has certainly been played by this long after it was sent, plus its own length.
_PLAYED_S = 0.1


class IntanStimulatorSettings(StimulatorSettings, RhxSettings):
    """With the source `intan`, each pulse's true onset is recorded, and the delay is learnt."""

    kind: Literal["intan"] = "intan"
    channel: Channel = "A-000"
    """The channel that stimulates, by its native name."""
    pulse: Pulse
    """What it plays. Any other waveform is refused."""
    key: int = Field(default=8, ge=1, le=8)
    """The function key that RHX takes for the trigger. Pressing it in RHX gives a pulse too."""

    def build(self) -> "IntanStimulator":
        return IntanStimulator(self)


class IntanStimulator(Stimulator):
    channels = 1
    shapes = "biphasic"

    def __init__(self, settings: IntanStimulatorSettings) -> None:
        self._channel, self._key = settings.channel, f"F{settings.key}"
        self._rhx, self._free_s, self._enabled = join(settings), 0.0, False
        try:
            if not self._rhx.get("Type").startswith("ControllerStimRecord"):
                raise InputError("This Intan controller cannot stimulate: that needs an RHS.")
            self.tick_hz = round(self._rhx.number("SampleRateHertz"))
            self.step_ma = self._rhx.number("StimStepSizeMicroAmps") / 1e3
            self.only_waveform = settings.pulse.waveform(self.tick_hz, self.step_ma)
            wanted = self._parameters(self.only_waveform)
            self._refuse_company()
            with self._rhx.stopped():
                self._set(wanted)
                self._enabled = True
                self._set({"StimEnabled": "True"})
                self._rhx.upload(self._channel)
        except BaseException:
            with suppress(DbsloopError):
                self.close()
            raise

    def shows_in(self, source: Source) -> bool:
        if isinstance(source, IntanSource) and source.rhx is self._rhx:
            source.send_stim_word(self._channel)
            return True
        return False

    def play(self, waveforms: Waveforms, delay_s: float) -> None:
        self._free_s = time.perf_counter() + _PLAYED_S + length(waveforms) / self.tick_hz
        self._rhx.tell(f"execute ManualStimTriggerPulse {self._key}")

    def close(self) -> None:
        """It leaves RHX stopped, with the channel's stimulation off."""
        try:
            if self._enabled:
                time.sleep(max(0.0, self._free_s - time.perf_counter()))
                with self._rhx.stopped(resume=False):
                    self._set({"StimEnabled": "False"})
                    self._rhx.upload(self._channel)
        except DbsloopError as error:
            raise DbsloopError(
                f"{error} Switch {self._channel}'s stimulation off in RHX."
            ) from None
        finally:
            self._rhx.leave()

    def _parameters(self, waveform: Waveform) -> dict[str, str | float]:
        (first_ticks, first), (second_ticks, second) = waveform[0], waveform[-1]
        pause = waveform[1][0] if len(waveform) == 3 else 0
        tick_us, step_ua = 1e6 / self.tick_hz, 1e3 * self.step_ma
        if max(abs(first), abs(second)) > _MOST_STEPS:
            raise InputError(
                f"In steps of {step_ua:g} µA, RHX gives at most {_MOST_STEPS * step_ua:g} µA. "
                "Lower plant.stimulator.pulse.current_ma, or start RHX with larger steps."
            )
        if max(first_ticks, pause, second_ticks) * tick_us > _LONGEST_US:
            raise InputError(f"In plant.stimulator.pulse, RHX takes no time over {_LONGEST_US} µs.")
        # Every one that shapes the pulse, as RHX keeps whatever was set before.
        return {
            "Source": f"KeyPress{self._key}",
            "TriggerEdgeOrLevel": "Edge",
            "TriggerHighOrLow": "High",
            "PulseOrTrain": "SinglePulse",
            "PostTriggerDelayMicroseconds": 0,
            "PreStimAmpSettleMicroseconds": 0,
            "RefractoryPeriodMicroseconds": 0,
            "Shape": "BiphasicWithInterphaseDelay" if pause else "Biphasic",
            "Polarity": "NegativeFirst" if first < 0 else "PositiveFirst",
            "FirstPhaseDurationMicroseconds": first_ticks * tick_us,
            "InterphaseDelayMicroseconds": pause * tick_us,
            "SecondPhaseDurationMicroseconds": second_ticks * tick_us,
            "FirstPhaseAmplitudeMicroAmps": abs(first) * step_ua,
            "SecondPhaseAmplitudeMicroAmps": abs(second) * step_ua,
        }

    def _set(self, values: dict[str, str | float]) -> None:
        """RHX does not check the balance, so each is read back."""
        for key, value in values.items():
            name = f"{self._channel}.{key}"
            self._rhx.tell(f"set {name} {value if isinstance(value, str) else f'{value:.6g}'}")
            if isinstance(value, str):
                taken = self._rhx.get(name).lower() == value.lower()
            else:
                taken = math.isclose(self._rhx.number(name), value, rel_tol=1e-3)
            if not taken:
                raise DbsloopError(f"Intan RHX did not take {value} for {name}.")

    def _refuse_company(self) -> None:
        """Another channel on the same key would fire with each pulse, past every limit."""
        for port in _PORTS:
            for number in range(round(self._rhx.number(f"{port}.NumberAmplifierChannels"))):
                name = f"{port}-{number:03}"
                if (
                    name != self._channel
                    and self._rhx.get(f"{name}.StimEnabled").lower() == "true"
                    and self._rhx.get(f"{name}.Source").lower() == f"keypress{self._key}".lower()
                ):
                    raise InputError(
                        f"In RHX, {name} also stimulates on {self._key}. Switch that off, or "
                        "choose another plant.stimulator.key."
                    )
