"""Control from a bivariate signal by the centroid of its cycle (Guevara et al. 2026)."""
