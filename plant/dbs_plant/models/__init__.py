"""The sources of samples, one a file, chosen by `plant.model.kind`."""

from dbs_protocol.settings import Registry

MODELS = Registry(
    "dbsloop.models",
    {
        "bonhoeffer-van-der-pol": "dbs_plant.models.bonhoeffer_van_der_pol:BonhoefferVanDerPol",
        "rossler": "dbs_plant.models.rossler:Rossler",
        "neural": "dbs_plant.models.neural:Neural",
        "kuramoto": "dbs_plant.models.network:Kuramoto",
        "stuart-landau": "dbs_plant.models.network:StuartLandau",
        "test-signal": "dbs_plant.models.bench_signal:BenchSignal",
        "recording": "dbs_plant.models.recording:Recording",
    },
)
