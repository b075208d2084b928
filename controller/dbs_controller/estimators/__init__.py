"""Phase estimators, chosen by `controller.estimator.kind`."""

from dbs_protocol.settings import Registry

ESTIMATORS = Registry(
    "dbsloop.estimators",
    __name__,
    {
        "linear-oscillator": "oscillator.settings:LinearOscillatorSettings",
        "forecast": "forecast:ForecastSettings",
        "off": "off:NoEstimatorSettings",
    },
)
