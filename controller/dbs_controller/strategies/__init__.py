"""Stimulation strategies, chosen by `controller.strategy.kind`."""

from dbs_protocol.settings import Registry

STRATEGIES = Registry(
    "dbsloop.strategies",
    __name__,
    {
        "vulnerable-phase": "vulnerable_phase:VulnerablePhaseSettings",
        "centroid": "centroid.settings:CentroidSettings",
        "prc-lookup": "prc_lookup:PrcLookupSettings",
        "self-tuning": "self_tuning.strategy:SelfTuningSettings",
        "hamiltonian": "network.hamiltonian:HamiltonianSettings",
        "proportional-differential": "network.proportional:ProportionalDifferentialSettings",
        "proportional-pulses": "network.pulses:ProportionalPulsesSettings",
        "periodic": "periodic:PeriodicSettings",
        "continuous": "periodic:ContinuousSettings",
        "threshold": "threshold:ThresholdSettings",
        "fixed-phase": "fixed_phase:FixedPhaseSettings",
        "sham": "periodic:ShamSettings",
        "off": "off:OffSettings",
    },
)
