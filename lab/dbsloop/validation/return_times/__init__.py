"""How long a population takes to return to its cycle after a kick (Guevara et al. 2026)."""
