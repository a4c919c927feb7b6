"""Compiling a loop with numba. Importing it is slow, so only modules with kernels do."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, TypeVar

import numba
from numba.core.caching import FunctionCache

_Function = TypeVar("_Function", bound=Callable[..., Any])

#: What rests on numba's insides serves only the releases that it was tested with.
_LEAN_RELEASES = {(0, 68)}


class _LeanCache(FunctionCache):  # type: ignore[misc]
    """numba loads its whole compiler, and scipy's linear algebra, before it looks into its cache.

    That takes 40 MB and a third of a second. A kernel that is found needs only the allocator, and
    for one that is not, compiling loads the rest.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        _offer_allocator()
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


@cache
def _offer_allocator() -> None:
    from llvmlite.binding import add_symbol
    from numba.core.runtime._nrt_python import c_helpers

    for name, address in c_helpers.items():
        add_symbol(name if name.startswith("_") else f"NRT_{name}", address)


def compiled(*, allocates: bool = True, **options: Any) -> Callable[[_Function], _Function]:
    """A kernel that makes no array, and calls none that does, need not count references."""
    is_lean = numba.version_info.short in _LEAN_RELEASES
    if is_lean and not allocates:
        options["_nrt"] = False

    def decorate(function: _Function) -> _Function:
        kernel: Any = numba.njit(nogil=True, **options)(function)
        if kernel is function:  # NUMBA_DISABLE_JIT is set.
            return function
        with suppress(RuntimeError):  # No writable folder for the cache: compile at each start.
            if is_lean:
                kernel._cache = _LeanCache(function)
            else:
                kernel.enable_caching()
        return kernel

    return decorate
