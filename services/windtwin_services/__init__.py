"""The runtimes that join the library's stages, the services, and the command line.

The interface of this package is the `windtwin` command, and `open_store`. The rest is private.
"""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from windtwin_services.runtime.results import open_store

__all__ = ["open_store"]


def __getattr__(name: str) -> Any:
    """Imported when first asked for, since every command imports this package."""
    if name != "open_store":
        raise AttributeError(f"module 'windtwin_services' has no attribute '{name}'")
    from windtwin_services.runtime.results import open_store

    return open_store
