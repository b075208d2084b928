"""Stimulation strategies, one a file, chosen by `controller.strategy.kind`."""

from dbs_protocol.settings import Registry

STRATEGIES = Registry(
    "dbsloop.strategies",
    {
        "vulnerable-phase": "dbs_controller.strategies.vulnerable_phase:VulnerablePhaseSettings",
        "centroid": "dbs_controller.centroid.settings:CentroidSettings",
        "prc-lookup": "dbs_controller.strategies.prc_lookup:PrcLookupSettings",
        "self-tuning": "dbs_controller.self_tuning.strategy:SelfTuningSettings",
        "hamiltonian": "dbs_controller.network.hamiltonian:HamiltonianSettings",
        "proportional-differential": (
            "dbs_controller.network.proportional:ProportionalDifferentialSettings"
        ),
        "proportional-pulses": "dbs_controller.network.pulses:ProportionalPulsesSettings",
        "periodic": "dbs_controller.strategies.periodic:PeriodicSettings",
        "continuous": "dbs_controller.strategies.periodic:ContinuousSettings",
        "threshold": "dbs_controller.strategies.threshold:ThresholdSettings",
        "fixed-phase": "dbs_controller.strategies.fixed_phase:FixedPhaseSettings",
        "sham": "dbs_controller.strategies.periodic:ShamSettings",
        "off": "dbs_controller.strategies.off:OffSettings",
    },
)
