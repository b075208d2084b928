"""Recomputes the five papers' tables and figures. Each module has one paper's `reproduce`."""

PAPERS = {
    "rosenblum": "Rosenblum 2020",
    "guevara": "Guevara et al. 2026",
    "zimet": "Zimet, Rajabi and Moehlis 2025",
    "orieux": "Orieux, Guillamon and Huguet 2023",
    "asllani": "Asllani, Expert and Carletti 2018",
}
