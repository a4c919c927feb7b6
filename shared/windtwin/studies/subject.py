"""What a study is of, a turbine of a farm or a model on its own, and how it reports."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import compress
from pathlib import Path
from typing import Any

from windtwin.core.errors import InputError, suggest
from windtwin.farm._stochastic import StochasticModel
from windtwin.farm.assets import Asset, Farm
from windtwin.farm.schema import FarmFile
from windtwin.io.farm_file._document import YamlFile, text_of
from windtwin.io.farm_file._model_file import BASED_ON
from windtwin.io.farm_file._windio import is_windio
from windtwin.io.farm_file.loading import BUILT_IN, load_farm, read_model
from windtwin.turbine._model import TurbineModel
from windtwin.turbine._turbine import Weld

#: Takes a task's name, and the share of it that is done.
Progress = Callable[[str, float], None]
#: What `--json` prints.
Document = dict[str, Any]


_MODEL_KEYS = {*TurbineModel.model_fields, BASED_ON} - set(FarmFile.model_fields)


@dataclass(frozen=True)
class Subject:
    model: TurbineModel
    farm: Farm | None = None
    #: With the built-in model's loads, even if the farm file names a surrogate.
    asset: Asset | None = None


def find_subject(given: str, turbine: str | None) -> Subject:
    """`given` is a farm file, a model file or a built-in name. A farm's default is its first."""
    path = Path(given)
    if not path.is_file():
        path = BUILT_IN.get(given.lower(), path)
    if not path.exists():
        raise InputError(
            f"{given} is neither a file nor a built-in model. Check the path, or name a model. "
            + suggest(given, BUILT_IN)
        )
    if _is_model(path):
        if turbine is not None:
            raise InputError(f"{given} is a model, which has no turbines. Leave out --turbine.")
        return Subject(read_model(path))
    farm = load_farm(path)
    asset = chosen_asset(path, farm, turbine)
    if asset.turbine.blades.all():
        raise InputError(f"{path}: {asset.id} lists only blade roots. Add a weld of its tower.")
    steel = [not weld.blade for weld in asset.turbine.welds]
    built_in = replace(
        asset,
        turbine=asset.turbine.built_in,
        stochastic=tuple(compress(asset.stochastic, steel)),
        criteria=tuple(compress(asset.criteria, steel)),
    )
    return Subject(asset.turbine.model, farm, built_in)


def chosen_asset(path: Path, farm: Farm, turbine: str | None) -> Asset:
    name = next(iter(farm.assets)) if turbine is None else turbine
    if (asset := farm.asset_named(name)) is None:
        raise InputError(f"{path} has no turbine '{name}'. {suggest(name, farm.assets)}")
    return asset


def corrosion_warnings(asset: Asset, names: Iterable[str]) -> list[str]:
    """For a study of stress, which has no date."""
    return [
        f"The stress at {name} is that of the wall as built. Its corrosion is left out here."
        for name in names
        if name in asset.ageing and asset.ageing[name].entry.corrosion
    ]


def _is_model(path: Path) -> bool:
    if is_windio(text_of(path)):
        return True
    keys = {key.strip().lower() for key in YamlFile(path).content}
    return "turbines" not in keys and bool(keys & _MODEL_KEYS)


@dataclass(frozen=True, eq=False)
class Steelwork:
    farm: Farm
    asset: Asset
    #: Without the blades' roots.
    welds: tuple[Weld, ...]
    stochastic: tuple[StochasticModel, ...]

    @classmethod
    def of(cls, subject: Subject) -> "Steelwork":
        farm, asset = subject.farm, subject.asset
        if farm is None or asset is None:
            raise InputError(f"'{subject.model.name}' is a model, which has no site. Give a farm.")
        return cls(farm, asset, asset.turbine.welds, asset.stochastic)

    def entry(self, weld: Weld) -> dict[str, Any]:
        """What the farm file gives of it."""
        return self.asset.basis["welds"][weld.name]

    def heading(self) -> dict[str, Any]:
        return {
            "version": 1,
            "farm": self.farm.name,
            "turbine": self.asset.id,
            "climate": self.asset.prior.source,
            "target_annual_pf": self.farm.target_annual_pf,
        }

    def warnings(self) -> list[str]:
        unused = "The turbine's surrogate is not used here. The loads are the built-in model's."
        return [unused] if "surrogate" in self.asset.basis else []
