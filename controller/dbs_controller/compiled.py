"""Loops over a block's samples, compiled only for a device whose blocks are wide.

numba takes a second to load, which a loop over a few samples would never win back. No arithmetic is
reordered, so a kernel gives exactly what the same steps give in Python.
"""

from collections.abc import Callable
from typing import Any

_waiting: list["Kernel"] = []


class Kernel:
    def __init__(self, function: Callable[..., Any], arguments: str) -> None:
        self.run = function
        """Compiled, once `compile_kernels` has been called."""
        self.arguments = arguments
        _waiting.append(self)


def kernel(arguments: str) -> Callable[[Callable[..., Any]], Kernel]:
    """`arguments` are its types, as numba writes them."""
    return lambda function: Kernel(function, arguments)


def compile_kernels() -> None:
    """All that have been imported. Call it before the stream begins."""
    import numba

    while _waiting:
        each = _waiting.pop()
        each.run = numba.njit(f"({each.arguments})", cache=True, no_cfunc_wrapper=True)(each.run)
