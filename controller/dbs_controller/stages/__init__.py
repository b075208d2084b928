"""The stages of the signal chain, which `[[controller.stages]]` lists by `kind`."""

from dbs_protocol.settings import Registry

STAGES = Registry(
    "dbsloop.stages",
    __name__,
    {
        "blanking": "blanking:BlankingSettings",
        "line-noise": "line_noise.stage:LineNoiseSettings",
        "transients": "transients:TransientsSettings",
        "ecg": "ecg.stage:EcgSettings",
        "band-pass": "filters:BandPassSettings",
        "notch": "filters:NotchSettings",
    },
)
CLEANERS = ("line-noise", "transients", "ecg")
"""The default chain, after `blanking`. `controller.clean = false` leaves these out."""
