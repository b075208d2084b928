"""Phase estimators, one a file, chosen by `controller.estimator.kind`."""

from dbs_protocol.settings import Registry

ESTIMATORS = Registry(
    "dbsloop.estimators",
    {
        "linear-oscillator": "dbs_controller.estimators.linear_oscillator:LinearOscillatorSettings",
        "forecast": "dbs_controller.estimators.forecast:ForecastSettings",
        "off": "dbs_controller.estimators.off:NoEstimatorSettings",
    },
)
