"""Stimulation limits, as data. Each holds for each channel."""

from typing import Annotated

from pydantic import Field

from dbs_protocol.settings import Settings

UNLIMITED = 1e12
Positive = Annotated[float, Field(gt=0, le=UNLIMITED)]


class Limits(Settings):
    max_amplitude_ma: Positive = 3.0
    """The largest current."""
    max_phase_width_us: Positive = 50_000.0
    """The longest time for which current may flow one way without a pause."""
    max_phase_charge_nc: Positive = 5_000.0
    """The most charge that may flow one way before the current reverses."""
    max_charge_density_uc_cm2: Positive = 30.0
    """The charge of a phase over the contact's area."""
    contact_area_cm2: Positive = 0.06
    """Of the electrode's contact."""
    compliance_v: Positive = 12.0
    """The most voltage that the current may need."""
    impedance_ohm: Positive = 1_000.0
    """The load across which it is needed."""
    max_pulse_rate_hz: Positive = 500.0
    """The most pulses in any one second."""
    max_window_charge_nc: Positive = 200_000.0
    """The most charge, both polarities added up, in any one second."""
    max_waveform_ms: Positive = 250.0
    """The longest waveform, its silences included. It bounds the current that follows a stop."""
    min_rest_ms: float = Field(default=2.0, ge=0, le=UNLIMITED)
    """After a shorter rest between two waveforms, current that flows the same way as before counts
    as the same phase's charge. Axons forget a pulse well within the default."""

    def stricter(self, other: "Limits") -> "Limits":
        """The limits that satisfy both."""
        values = {name: min(value, getattr(other, name)) for name, value in self}
        for name in ("impedance_ohm", "min_rest_ms"):
            values[name] = max(getattr(self, name), getattr(other, name))
        return Limits(**values)

    @property
    def peak_ma(self) -> float:
        """The largest current that both the amplitude and the compliance limit allow."""
        return min(self.max_amplitude_ma, 1e3 * self.compliance_v / self.impedance_ohm)

    @property
    def phase_nc(self) -> float:
        """The largest charge of a phase that both the charge and the density limit allow."""
        by_density = 1e3 * self.max_charge_density_uc_cm2 * self.contact_area_cm2
        return min(self.max_phase_charge_nc, by_density)
