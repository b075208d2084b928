"""Oscillators' equations, each written once for both the simulation and the phase reduction."""

from dbs_protocol.settings import Registry

EQUATIONS = Registry(
    "dbsloop.equations",
    {
        "reduced-hh": "dbs_plant.equations.hodgkin_huxley:ReducedHodgkinHuxley",
        "hh": "dbs_plant.equations.hodgkin_huxley:HodgkinHuxley",
        "morris-lecar": "dbs_plant.equations.morris_lecar:MorrisLecar",
        "fitzhugh-nagumo": "dbs_plant.equations.fitzhugh_nagumo:FitzHughNagumo",
        "inhibitory": "dbs_plant.equations.mean_field:Inhibitory",
        "excitatory-inhibitory": "dbs_plant.equations.mean_field:ExcitatoryInhibitory",
    },
)
