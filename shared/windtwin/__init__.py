"""A streaming digital twin for wind turbine support structures.

The stable names are those that the Python reference in the docs lists: the `__all__` of this
package, and of `fatigue`, `assimilation` and `reliability`. Any other may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from windtwin.core.errors import InputError

if TYPE_CHECKING:
    from windtwin.io._frames import read_frame
    from windtwin.io.farm_file.loading import load_farm
    from windtwin.studies._surrogate import Surrogate, fit_surrogate, load_surrogate
    from windtwin.studies._turbine_model import Model, load_model
    from windtwin.twin._in_memory import Twin

    __version__: str

__all__ = [
    "InputError",
    "Model",
    "Surrogate",
    "Twin",
    "fit_surrogate",
    "load_farm",
    "load_model",
    "load_surrogate",
    "read_frame",
]

#: Imported when first asked for, since every command imports this package and most need none.
_HOMES = {
    "Twin": "twin._in_memory",
    "load_farm": "io.farm_file.loading",
    "read_frame": "io._frames",
    "Model": "studies._turbine_model",
    "load_model": "studies._turbine_model",
    "Surrogate": "studies._surrogate",
    "fit_surrogate": "studies._surrogate",
    "load_surrogate": "studies._surrogate",
}


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("windtwin")
    if name not in _HOMES:
        raise AttributeError(f"module 'windtwin' has no attribute '{name}'")
    return getattr(import_module(f"windtwin.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *_HOMES, "__version__"]
