"""What the design studies take from a farm file: a turbine's steel, on its site."""

from dataclasses import dataclass
from typing import Any

from windtwin.core.errors import InputError
from windtwin.farm._stochastic import StochasticModel
from windtwin.farm.assets import Asset, Farm
from windtwin.studies.subject import Subject
from windtwin.turbine._turbine import Weld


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
