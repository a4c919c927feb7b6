"""Compiling a loop with numba. Importing it is slow, so only modules with kernels do."""

from collections.abc import Callable
from typing import Any, TypeVar

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[_Function], _Function]:
    def decorate(function: _Function) -> _Function:
        try:
            return numba.njit(nogil=True, cache=True, **options)(function)
        except RuntimeError:  # No writable folder for the cache: compile at each start.
            return numba.njit(nogil=True, **options)(function)

    return decorate
