"""How the plant's kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import intrinsic, overload, register_jitable

_Function = TypeVar("_Function", bound=Callable[..., Any])
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile, and keep the result on disk. Sums may be reordered; NaN keeps its meaning."""
    options = {"fastmath": _FAST_MATH, "error_model": "numpy"}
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


def shared(function: _Function) -> _Function:
    """Leave a function as it is for Python, and let kernels call it too."""
    options = {"fastmath": _FAST_MATH, "error_model": "numpy", "forceinline": True}
    registered: _Function = register_jitable(**options)(function)
    return registered


def exp(x: Any) -> Any:
    """The exponential, for `shared` functions. In a kernel it is good to 1e-12 for |x| < 20."""
    return np.exp(x)


def _vectorisable_exp(x: Any) -> Any:
    # A call to the C library would keep the loop around it from being vectorised.
    def series(x: Any) -> Any:
        small = x / 256
        inner = 1 / 120 + small * (1 / 720 + small * (1 / 5040 + small / 40320))
        value = 1 + small * (
            1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24 + small * inner)))
        )
        for _ in range(8):
            value *= value
        return value

    return series


overload(exp, jit_options={"fastmath": {"contract", "arcp"}, "forceinline": True})(
    _vectorisable_exp
)
