"""Real boards: sources chosen by `plant.source.kind`, stimulators by `plant.stimulator.kind`."""

from dbs_protocol.settings import Registry

SOURCES = Registry(
    "dbsloop.sources",
    __name__,
    {
        "lsl": "lsl:LslSourceSettings",
        "brainflow": "brainflow:BrainFlowSettings",
    },
)
STIMULATORS = Registry(
    "dbsloop.stimulators",
    __name__,
    {
        "emulated": "emulated:EmulatedSettings",
        "lsl-markers": "lsl:LslMarkersSettings",
        "pulse-pal": "pulse_pal:PulsePalSettings",
    },
)
