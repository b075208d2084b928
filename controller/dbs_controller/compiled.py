"""Loops over samples, which run as Python for small blocks and are compiled for large ones.

numba takes a second to load, which a loop over a few samples would never win back. No arithmetic is
reordered, so a kernel gives the same result either way.
"""

from array import array
from collections.abc import Callable
from typing import Any

# Examples of the types of a kernel's arguments.
FLOATS, FLAGS = memoryview(bytes(8)).cast("d"), b""
STATE, NEW_FLAGS = array("d"), bytearray()

KERNELS: list["Kernel"] = []


class Kernel:
    def __init__(self, function: Callable[..., Any], examples: tuple[object, ...]) -> None:
        self.run = function
        """Compiled, once `compile_kernels` has been called."""
        self.examples = examples
        KERNELS.append(self)


def kernel(*examples: object) -> Callable[[Callable[..., Any]], Kernel]:
    """Give an example of each argument."""
    return lambda function: Kernel(function, examples)


def compile_kernels() -> None:
    """Compile all that have been imported. Call it before the stream begins."""
    import numba

    for each in (each for each in KERNELS if not hasattr(each.run, "py_func")):
        types = tuple(map(numba.typeof, each.examples))
        each.run = numba.njit(types, cache=True, no_cfunc_wrapper=True)(each.run)
