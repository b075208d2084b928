"""Real boards: sources chosen by `plant.source.kind`, stimulators by `plant.stimulator.kind`."""

from dbs_protocol.settings import Registry

SOURCES = Registry(
    "dbsloop.sources",
    {
        "lsl": "dbs_plant.drivers.lsl:LslSourceSettings",
        "brainflow": "dbs_plant.drivers.brainflow:BrainFlowSettings",
    },
)
STIMULATORS = Registry(
    "dbsloop.stimulators",
    {
        "emulated": "dbs_plant.drivers.emulated:EmulatedSettings",
        "lsl-markers": "dbs_plant.drivers.lsl:LslMarkersSettings",
        "pulse-pal": "dbs_plant.drivers.pulse_pal:PulsePalSettings",
    },
)
