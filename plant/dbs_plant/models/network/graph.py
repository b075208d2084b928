"""A network's connections, and how far an electrode's field reaches along them."""

from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dbs_plant.files.npy import read_matrix
from dbs_plant.files.text.table import read_table
from dbs_plant.models.base import Array
from dbs_protocol.errors import InputError
from dbs_protocol.settings import Settings


class Graph(Settings):
    shape: Literal["all-to-all", "newman-watts", "erdos-renyi", "file"] = "newman-watts"
    """How the nodes are linked. `newman-watts` is a ring plus random links, and `erdos-renyi` has
    random links alone."""
    link_probability: float = Field(default=0.85, ge=0, le=1)
    """The chance of each random link (p)."""
    neighbours: int = Field(default=1, ge=1)
    """How many neighbours on each side a node has in the ring."""
    path: Path | None = None
    """For `file`: a square matrix as .npy or text. Row k weighs the inputs to node k."""

    @model_validator(mode="after")
    def _file_has_a_path(self) -> Self:
        if (self.shape == "file") != (self.path is not None):
            raise ValueError("shape = 'file' and a path go together")
        return self

    def weights(self, size: int, rng: np.random.Generator) -> Array:
        if self.path:
            return _read_matrix(self.path, size)
        apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
        chance = 1.0 if self.shape == "all-to-all" else self.link_probability
        linked = np.triu(rng.random((size, size)) < chance, 1)
        linked |= linked.T
        if self.shape == "newman-watts":
            linked |= (apart > 0) & (np.minimum(apart, size - apart) <= self.neighbours)
        return linked.astype(float)


def field(weights: Array, electrodes: int, decay: float) -> Array:
    """Eq. 13 of Asllani et al. 2018. A row for each electrode, which sits on that row's node."""
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(weights != 0, directed=False, unweighted=True, indices=range(electrodes))
    return np.where(np.isfinite(hops), np.exp(-decay * np.nan_to_num(hops, posinf=0)), 0.0)


def _read_matrix(path: Path, size: int) -> Array:
    if path.suffix == ".npy":
        matrix = read_matrix(path)
    else:
        matrix = read_table(path).numbers
        # Spreadsheets and pandas number the rows, or the columns, or both.
        for _ in range(2):
            if len(matrix) == size + 1 and _numbered(matrix[0, -size:]):
                matrix = matrix[1:]
            matrix = matrix.T
    if matrix.shape != (size, size):
        raise InputError(f"{path} has the shape {matrix.shape}, and plant.model.size is {size}.")
    if not np.isfinite(matrix).all():
        raise InputError(f"{path} has weights that are not finite.")
    return np.ascontiguousarray(matrix)


def _numbered(values: Array) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())
