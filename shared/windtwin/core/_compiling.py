"""Compiling a loop with numba. Importing it is slow, so only modules with kernels do."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    """`numba.njit`, cached on disk and free of the interpreter's lock."""

    def decorate(function: _Function) -> _Function:
        try:
            kernel = numba.njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # No writable folder for the cache: compile at each start.
            kernel = numba.njit(nogil=True, **options)(function)
        return cast(_Function, kernel)

    return decorate
