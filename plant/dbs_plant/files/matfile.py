"""Flatten a MAT-file of either generation into named arrays and lists of strings."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dbs_plant.files.signal_file import VALUES_AT_ONCE, ReadError

_NUMERIC_CLASS = re.compile(r"double|single|u?int\d+|")


class OnDisk(NamedTuple):
    """A large matrix that has not been read. Its long axis is time."""

    path: str
    name: str
    stored: tuple[int, int]

    @property
    def shape(self) -> tuple[int, int]:
        return min(self.stored), max(self.stored)

    def row(self, index: int) -> NDArray[Any]:
        import h5py

        with h5py.File(self.path, "r") as file:
            return np.asarray(file[self.name][index if self.stored == self.shape else (..., index)])


def read_variables(path: Path) -> tuple[dict[str, Any], dict[str, list[str]]]:
    """The real arrays and the strings, under names such as `data.trial{2}`."""
    import h5py
    from scipy.io import loadmat

    try:
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                tree = _from_hdf5(file)
        else:
            tree = loadmat(path, simplify_cells=True)
    except Exception as error:  # Neither library has one error type for a damaged file.
        raise ReadError(
            f"this is not a readable MAT-file ({error}). Save it again with -v7 or -v7.3."
        ) from error
    arrays: dict[str, Any] = {}
    texts: dict[str, list[str]] = {}
    for name, leaf in _leaves("", tree):
        if isinstance(leaf, str):
            # A struct array with one label in each element gives one list.
            texts.setdefault(re.sub(r"\{\d+\}(?=(\.\w+)?$)", "", name), []).append(leaf.strip())
        elif isinstance(leaf, OnDisk):
            arrays[name] = leaf
        elif (array := np.asarray(leaf)).dtype.kind in "iuf":
            arrays[name] = array
    return arrays, texts


def _leaves(name: str, node: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(node, np.ndarray) and node.dtype.kind in "OU":
        node = list(node.ravel())
    if isinstance(node, dict):
        for key, child in node.items():
            if not key.startswith("__"):
                yield from _leaves(f"{name}.{key}" if name else key, child)
    elif isinstance(node, list):
        for number, child in enumerate(node, start=1):
            yield from _leaves(f"{name}{{{number}}}" if len(node) > 1 else name, child)
    else:
        yield name, node


def _from_hdf5(node: Any) -> Any:
    """The nested dicts, lists, strings and arrays that SciPy gives for the older format."""
    import h5py

    if isinstance(node, h5py.Group):
        if "MATLAB_sparse" in node.attrs:
            return None
        return {key: _from_hdf5(node[key]) for key in node if not key.startswith("#")}
    if node.attrs.get("MATLAB_empty"):
        return None
    if (
        node.size > VALUES_AT_ONCE
        and node.dtype.kind in "iuf"
        and node.ndim == 2
        and min(node.shape) > 1
    ):
        return OnDisk(node.file.filename, node.name, node.shape)
    # MATLAB stores by column, so HDF5 shows every array transposed.
    array = np.asarray(node[()]).T
    if h5py.check_ref_dtype(node.dtype):
        return [_from_hdf5(node.file[reference]) for reference in array.ravel()]
    matlab_class = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
    if matlab_class == "char":
        return ["".join(map(chr, row)) for row in np.atleast_2d(array)]
    return array if _NUMERIC_CLASS.fullmatch(matlab_class) else None
