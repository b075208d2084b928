"""A network's connections, and how far an electrode's field reaches along them."""

import re
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from dbs_plant.files.encoding import read_text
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
    try:
        matrix = np.load(path).astype(float) if path.suffix == ".npy" else _parse(read_text(path))
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path} is not a matrix of numbers alone: {error}.") from None
    if matrix.shape != (size, size):
        raise InputError(f"{path} has the shape {matrix.shape}, and plant.model.size is {size}.")
    if not np.isfinite(matrix).all():
        raise InputError(f"{path} has weights that are not finite.")
    return np.ascontiguousarray(matrix)


def _parse(text: str) -> Array:
    # Where semicolons or tabs separate the cells, a comma can only be a decimal mark.
    text = text.replace(",", ".") if re.search("[;\t]", text) else text
    rows = [re.sub('[,;"]', " ", line).split() for line in text.splitlines()]
    return np.array([row for row in rows if row], dtype=float)
