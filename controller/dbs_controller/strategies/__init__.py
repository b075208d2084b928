"""Stimulation strategies, one a file, chosen by `controller.strategy.kind`."""

from dbs_protocol.settings import Registry

STRATEGIES = Registry(
    "dbsloop.strategies",
    {
        "vulnerable-phase": "dbs_controller.strategies.vulnerable_phase:VulnerablePhaseSettings",
        "centroid": "dbs_controller.centroid.settings:CentroidSettings",
        "off": "dbs_controller.strategies.off:OffSettings",
    },
)
