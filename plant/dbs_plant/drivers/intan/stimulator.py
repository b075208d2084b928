"""One channel of an RHS headstage. Loading a pulse takes RHX seconds, so there is only one."""

import time
from contextlib import suppress
from typing import Literal

from pydantic import Field

from dbs_plant.drivers.base import Source, Stimulator, StimulatorSettings
from dbs_plant.drivers.intan import parameters
from dbs_plant.drivers.intan.commands import Channel, RhxSettings, join
from dbs_plant.drivers.intan.monitor import Monitor, require_running
from dbs_plant.drivers.intan.source import IntanSource
from dbs_plant.drivers.pulse import Pulse
from dbs_protocol.errors import DbsloopError, InputError
from dbs_protocol.safety.waveform import Waveforms, length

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
    amp_settle_us: float = Field(default=1000.0, ge=0, le=500_000)
    """How long the channel's amplifier stays in fast settle after each pulse. 0 switches it off."""
    charge_recovery_us: float = Field(default=0.0, ge=0, le=500_000)
    """How long RHX's charge recovery runs after each pulse. 0 switches it off."""

    def build(self) -> "IntanStimulator":
        return IntanStimulator(self)


class IntanStimulator(Stimulator):
    """It leaves RHX paused until its first use, so that the source's set-up needs no restart."""

    channels = 1
    shapes = "biphasic"
    always_needs_arming = True  # so that a run in RHX's demo mode rehearses the real procedure

    def __init__(self, settings: IntanStimulatorSettings) -> None:
        self._channel, self._key = settings.channel, f"F{settings.key}"
        self._rhx, self._free_s = join(settings), 0.0
        self._programmed = self._seen_by_source = False
        try:
            self._program(settings)
        except BaseException:
            with suppress(DbsloopError):
                self.close()
            raise

    def shows_in(self, source: Source) -> bool:
        if isinstance(source, IntanSource) and source.rhx is self._rhx:
            source.send_stim_word(self._channel)
            self._seen_by_source = True
        self._rhx.resume()
        return self._seen_by_source

    def idle(self) -> None:
        self._rhx.resume()
        self._monitor.poll()

    def prepare(self, waveforms: Waveforms) -> None:
        self.idle()

    def play(self, waveforms: Waveforms, delay_s: float) -> None:
        try:
            self._rhx.tell(f"execute ManualStimTriggerPulse {self._key}")
            # A stopped RHX ignores a trigger in silence. Without the stim word to show the pulse,
            # only the run mode right behind the trigger shows that it was played.
            if not self._seen_by_source:
                require_running(self._rhx.run_mode())
        finally:
            self._free_s = time.perf_counter() + _PLAYED_S + length(waveforms) / self.tick_hz

    def close(self) -> None:
        """Switch the channel's stimulation off. RHX stays stopped, unless it was recording."""
        try:
            if self._programmed:
                self._disable()
                self._rhx.resume_recording()
        finally:
            self._rhx.leave()

    def _program(self, settings: IntanStimulatorSettings) -> None:
        rhx = self._rhx
        if not rhx.get("Type").startswith("ControllerStimRecord"):
            raise InputError("This Intan controller cannot stimulate: that needs an RHS.")
        self.drives_current = not (rhx.flag("Synthetic") or rhx.flag("Playback"))
        self.tick_hz = round(rhx.number("SampleRateHertz"))
        self.step_ma = rhx.number("StimStepSizeMicroAmps") / 1e3
        self.only_waveform = settings.pulse.waveform(self.tick_hz, self.step_ma)
        self.refractory_period_s = max(settings.amp_settle_us, settings.charge_recovery_us) / 1e6
        # RHX keeps whatever was set before, so these are all that affect a single pulse.
        wanted = {
            "Source": f"KeyPress{self._key}",
            **parameters.pulse_parameters(self.only_waveform, self.tick_hz, self.step_ma),
            **parameters.recovery_parameters(settings.amp_settle_us, settings.charge_recovery_us),
            "StimEnabled": "True",
        }
        parameters.refuse_shared_trigger(rhx, self._channel, self._key)
        rhx.get(f"{self._channel}.StimEnabled")  # a wrong channel must not interrupt a recording
        self._monitor = Monitor(rhx, self._channel, self._key, wanted)
        self._programmed = True
        rhx.pause()
        parameters.write_all(rhx, self._channel, wanted)
        rhx.upload(self._channel)

    def _disable(self) -> None:
        time.sleep(max(0.0, self._free_s - time.perf_counter()))
        try:
            self._rhx.pause()
            parameters.write(self._rhx, self._channel, {"StimEnabled": "False"})
            self._rhx.upload(self._channel)
        except DbsloopError as error:
            raise DbsloopError(
                f"{error} Switch {self._channel}'s stimulation off in RHX."
            ) from None
