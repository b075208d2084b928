"""The sources of samples, chosen by `plant.model.kind`."""

from dbs_protocol.settings import Registry

MODELS = Registry(
    "dbsloop.models",
    __name__,
    {
        "bonhoeffer-van-der-pol": "population.bonhoeffer_van_der_pol:BonhoefferVanDerPol",
        "rossler": "population.rossler:Rossler",
        "neural": "neural.neurons:Neural",
        "kuramoto": "network.oscillators:Kuramoto",
        "stuart-landau": "network.oscillators:StuartLandau",
        "tremor": "tissue.tremor:Tremor",
        "stn-gpe": "tissue.basal_ganglia:StnGpe",
        "cortex-loop": "tissue.basal_ganglia:CortexLoop",
        "beta-bursts": "tissue.bursts:BetaBursts",
        "test-signal": "bench_signal:BenchSignal",
        "recording": "playback:PlaybackSettings",
    },
)
