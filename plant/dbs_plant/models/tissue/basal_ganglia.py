"""Parkinsonian beta from loops through the subthalamic nucleus (STN) and the pallidum (GPe)."""

from typing import Literal

from pydantic import Field

from dbs_plant.models.tissue.base import Circuit, Link, Rate, TissueSettings

_NOISE = 10.0  # on the STN, in spikes a second for each √s; the papers have none


def _sigmoid(most: float, resting: float) -> tuple[float, float, float]:
    """From the largest firing rate and that with no input. Its steepest slope is 1."""
    return most, (most - resting) / resting, 4 / most


class StnGpe(TissueSettings):
    """The two nuclei alone (Nevado-Holgado, Terry and Bogacz 2010). The STN's rate is measured."""

    kind: Literal["stn-gpe"] = "stn-gpe"
    disease: float = Field(default=0.4, ge=0, le=1)
    """K, from healthy weights at 0 to Parkinsonian ones at 1. Below about 0.3 the rhythm comes in
    bursts, and above it is sustained."""
    input_per_ma: float = 3000.0

    def circuit(self) -> Circuit:
        def weight(healthy: float, parkinsonian: float) -> float:
            return healthy + self.disease * (parkinsonian - healthy)

        cortex_hz, striatum_hz = 27.0, 2.0
        rates = (
            Rate("stn", 0.006, cortex_hz * weight(2.42, 9.2), *_sigmoid(300, 17), _NOISE, 1.0),
            Rate("gpe", 0.014, -striatum_hz * weight(15.1, 139.4), *_sigmoid(400, 75)),
        )
        links = (
            Link("stn", "gpe", -weight(1.12, 10.7), 0.006),
            Link("gpe", "stn", weight(19.0, 20.0), 0.006),
            Link("gpe", "gpe", -weight(6.6, 12.3), 0.004),
        )
        return Circuit(rates, links, 1 / 27)


class CortexLoop(TissueSettings):
    """The same with a cortex, and the long loop back to it (Pavlides, Hogan and Bogacz 2015)."""

    kind: Literal["cortex-loop"] = "cortex-loop"
    input_per_ma: float = 10_000.0

    def circuit(self) -> Circuit:
        rates = (
            Rate("stn", 0.0128, 0.0, *_sigmoid(300, 10), _NOISE, 1.0),
            Rate("gpe", 0.020, -8.459, *_sigmoid(400, 20)),
            Rate("excitatory", 0.011588, 172.18, *_sigmoid(75.763, 17.846)),
            Rate("inhibitory", 0.013017, 0.0, *_sigmoid(205.72, 9.868)),
        )
        links = (
            Link("stn", "excitatory", 9.9709, 0.0055),
            Link("stn", "gpe", -1.329, 0.006),
            Link("gpe", "stn", 4.8745, 0.006),
            Link("gpe", "gpe", -0.5252, 0.004),
            Link("excitatory", "stn", -8.9259, 0.0215),
            Link("excitatory", "inhibitory", -6.1687, 0.004651),
            Link("inhibitory", "excitatory", 6.1687, 0.004651),
        )
        return Circuit(rates, links, 1 / 12)
