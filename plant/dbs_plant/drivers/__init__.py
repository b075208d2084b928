"""Real boards: sources chosen by `plant.source.kind`, stimulators by `plant.stimulator.kind`."""

from dbs_protocol.settings import Registry

SOURCES = Registry(
    "dbsloop.sources",
    __name__,
    {
        "lsl": "lsl:LslSourceSettings",
        "brainflow": "brainflow:BrainFlowSettings",
        "open-ephys": "open_ephys:OpenEphysSettings",
        "intan": "intan.source:IntanSourceSettings",
    },
)
STIMULATORS = Registry(
    "dbsloop.stimulators",
    __name__,
    {
        "emulated": "emulated:EmulatedSettings",
        "lsl-markers": "lsl:LslMarkersSettings",
        "pulse-pal": "pulse_pal:PulsePalSettings",
        "intan": "intan.stimulator:IntanStimulatorSettings",
        "ttl": "ttl:TtlSettings",
        "ni-daqmx": "ni_daqmx:NiDaqmxSettings",
    },
)
