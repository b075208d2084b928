"""Oscillators' equations, each written once for both the simulation and the phase reduction."""

from dbs_protocol.settings import Registry

EQUATIONS = Registry(
    "dbsloop.equations",
    __name__,
    {
        "reduced-hh": "hodgkin_huxley:ReducedHodgkinHuxley",
        "hh": "hodgkin_huxley:HodgkinHuxley",
        "morris-lecar": "morris_lecar:MorrisLecar",
        "fitzhugh-nagumo": "fitzhugh_nagumo:FitzHughNagumo",
        "inhibitory": "mean_field:Inhibitory",
        "excitatory-inhibitory": "mean_field:ExcitatoryInhibitory",
    },
)
