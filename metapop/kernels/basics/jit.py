"""The one way that kernels are compiled."""

import contextlib
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# No fast-math flag: each lets the compiler choose how to round, and it may choose differently for
# a kernel just compiled and for its cached copy. `simd` fuses and sums in a fixed order instead.
# No reference counts either, which for bundles of arrays take as long as the arithmetic.
_COMMON: dict[str, Any] = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
OPTIONS = _PART = _COMMON
NEWEST_TRIED = 0, 68
if numba.version_info.short <= NEWEST_TRIED:  # a later numba may have moved the names that it uses
    from metapop.kernels.basics.pipeline import OfKernels, OfParts

    OPTIONS, _PART = (_COMMON | {"pipeline_class": each} for each in (OfKernels, OfParts))


@cache
def _drop_stale(cached: Path) -> None:
    # Numba notices a change to a kernel's own file, but not to the files of those it calls.
    newest = max(path.stat().st_mtime for path in Path(__file__).parents[1].rglob("*.py"))
    for index in cached.glob("*.nbi"):
        with contextlib.suppress(OSError):
            if index.stat().st_mtime < newest:
                index.unlink()


@cache
def _say_uncached() -> None:
    print(
        "No folder can be written to keep compiled code, so every run compiles it again. "
        "Set NUMBA_CACHE_DIR to a writable folder to save that time.",
        file=sys.stderr,
    )


def kernel(function: Function) -> Function:
    """Compile a function that Python calls: free of the GIL and cached on disk."""
    try:
        compiled: Any = numba.njit(cache=True, nogil=True, **OPTIONS)(function)
    except RuntimeError:  # numba found no folder that it may write
        _say_uncached()
        return cast(Function, numba.njit(nogil=True, **OPTIONS)(function))
    _drop_stale(Path(compiled.stats.cache_path))
    return compiled


def callback(function: Callable[..., None], argument: numba.types.Type) -> Any:
    """Compile a function of one argument, which kernels call by its address."""
    is_ours = function.__module__.startswith("metapop.")  # no other's cache is kept up to date
    is_cached = is_ours and cast(Any, kernel(function)).stats.cache_path is not None
    options = {key: value for key, value in OPTIONS.items() if key != "no_cfunc_wrapper"}
    return numba.cfunc(numba.types.void(argument), cache=is_cached, forceinline=True, **options)(
        function
    )


def inner(function: Function) -> Function:
    """Compile a function that only kernels call; without a Python wrapper it compiles sooner."""
    return numba.extending.register_jitable(**_PART)(function)


def inline(function: Function) -> Function:
    return numba.extending.register_jitable(forceinline=True, **_PART)(function)


def specialized(function: Function, *parts: Callable[..., Any]) -> Function:
    """Compile a closure over other compiled `parts`, under a name that no other copy has."""
    function.__qualname__ = "_of_".join([function.__name__, *(p.__qualname__ for p in parts)])
    return inner(function)
