"""Stimulation strategies, one a file, chosen by `controller.strategy.kind`."""

from dbs_protocol.settings import Registry

STRATEGIES = Registry(
    "dbsloop.strategies",
    {
        "vulnerable-phase": "dbs_controller.strategies.vulnerable_phase:VulnerablePhaseSettings",
        "centroid": "dbs_controller.centroid.settings:CentroidSettings",
        "prc-lookup": "dbs_controller.strategies.prc_lookup:PrcLookupSettings",
        "sham": "dbs_controller.strategies.sham:ShamSettings",
        "off": "dbs_controller.strategies.off:OffSettings",
    },
)
