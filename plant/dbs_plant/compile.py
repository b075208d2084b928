"""How the plant's kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba.extending import intrinsic

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile, and keep the result on disk. Sums may be reordered; NaN keeps its meaning."""
    options = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
    compiled: _Function = numba.njit(cache=True, **options)(function)
    return compiled


def inlined(function: _Function) -> _Function:
    compiled: _Function = numba.njit(inline="always")(function)
    return compiled


def _widen(typing_context: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` knows only attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return numba.types.none(), generate


use_widest_vectors: Callable[[], None] = intrinsic(_widen)
"""Call it in a kernel. LLVM otherwise stops at 256 bits, even where the processor has 512."""
