"""How the plant's kernels are compiled.

numba is imported when the first kernel is called. Every process reads the models' settings, and
only the one that runs a model should pay for the compiler.
"""

import zlib
from collections.abc import Callable
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numpy as np

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ARITHMETIC = {"fastmath": {"reassoc", "contract", "arcp", "nsz"}, "error_model": "numpy"}
# The series is summed for x / 2^this, where it is short, and the sum is squared this many times.
_HALVINGS = 8

_shared: set[Callable[..., Any]] = set()
_unregistered: list[Callable[..., Any]] = []


class _Lazy:
    """Stands in for numba's dispatcher, both for Python and for other kernels."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self.function, self._options = function, options

    @cached_property
    def _dispatcher(self) -> Any:
        if self._options.get("cache"):
            # numba names its files after the function, and notices an edit only to that one's own
            # source. Without this, a model would go on running its equations as they used to be.
            self.function.__qualname__ += f"_{_checksum(self.function):08x}"
        return _compiler().njit(no_cfunc_wrapper=True, **self._options)(self.function)

    def __call__(self, *arguments: Any) -> Any:
        return self._dispatcher(*arguments)

    def __getattr__(self, name: str) -> Any:
        # pydantic and inspect probe for special names, which is no reason to load numba.
        if name not in ("_numba_type_", "py_func", "targetoptions", "signatures"):
            raise AttributeError(name)
        return getattr(self._dispatcher, name)


def _checksum(function: Callable[..., Any]) -> int:
    """Of this file, and of those that hold the function and all that is compiled into it."""
    found = [function]
    for caller in found:
        named = [caller.__globals__.get(name) for name in caller.__code__.co_names]
        for value in [*named, *(cell.cell_contents for cell in caller.__closure__ or ())]:
            if isinstance(value, _Lazy) and value.function not in found:
                found.append(value.function)
            elif isinstance(value, FunctionType) and value in _shared and value not in found:
                found.append(value)
    paths = sorted({Path(__file__), *(Path(each.__code__.co_filename) for each in found)})
    # A function from a notebook has no file, but numba then keeps a checksum of its code.
    return zlib.crc32(b"".join(path.read_bytes() for path in paths if path.is_file()))


def kernel(function: _Function) -> _Function:
    """Compile, and keep the result on disk. Sums may be reordered; NaN keeps its meaning.

    Write loops. An array expression, or a method such as `max`, takes tenths of a second to
    compile, and so does each further layout in which an array is passed.
    """
    return cast(_Function, _Lazy(function, cache=True, **_ARITHMETIC))


def inlined(function: _Function) -> _Function:
    """Paste it into each kernel that calls it. Only so can it take a function as an argument."""
    return cast(_Function, _Lazy(function, inline="always"))


def shared(function: _Function) -> _Function:
    """Leave a function as it is for Python, and let kernels call it too."""
    _shared.add(function)
    _unregistered.append(function)
    return function


def use_widest_vectors() -> None:
    """Call it in a kernel. LLVM otherwise stops at 256 bits, even where the processor has 512."""


def exp(x: Any) -> Any:
    """The exponential, for `shared` functions. In a kernel it is good to 1e-12 for |x| < 20."""
    return np.exp(x)


def _series_exp(x: Any) -> Any:
    """A call to the C library would keep the loop around it from being vectorised."""
    small = x / (1 << _HALVINGS)
    inner = 1 / 120 + small * (1 / 720 + small * (1 / 5040 + small / 40320))
    value = 1 + small * (1 + small * (1 / 2 + small * (1 / 6 + small * (1 / 24 + small * inner))))
    for _ in range(_HALVINGS):
        value *= value
    return value


def _widen(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    # llvmlite's own `add` knows only attributes that have no value.
    set.add(builder.function.attributes, '"prefer-vector-width"="512"')
    return context.get_dummy_value()


def _compiler() -> Any:
    """numba, once it knows every `shared` function so far."""
    numba = _import_numba()
    while _unregistered:
        numba.extending.register_jitable(forceinline=True, **_ARITHMETIC)(_unregistered.pop())
    return numba


@cache
def _import_numba() -> Any:
    import numba
    from numba.extending import lower_builtin, overload, type_callable

    type_callable(use_widest_vectors)(lambda context: lambda: numba.types.none)
    lower_builtin(use_widest_vectors)(_widen)
    options = {"fastmath": {"contract", "arcp"}, "forceinline": True}
    overload(exp, jit_options=options, strict=False)(lambda x: _series_exp)
    return numba
