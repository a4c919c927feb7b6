"""What stands for a turbine's climate until its own data does: the design class, or a hindcast."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from windtwin.climate._design import DesignClimate
from windtwin.climate._hindcast import Hindcast
from windtwin.climate._wakes import Wakes
from windtwin.core.arrays import Floats
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._turbine import Turbine

_WINDS = np.array([2.0, 4, 7, 10, 13, 17, 24, 27])
#: Turbines that stand alike then share one climate, and its damage is worked out once.
_FACTOR_STEP = 0.01


@dataclass(frozen=True)
class WakedClass(DesignClimate):
    """The design class as the free wind, with the wakes of winds from all directions alike."""

    factors: tuple[float, ...] = ()

    def turbulence(self, wind_speed: Floats) -> Floats:
        return super().turbulence(wind_speed) * np.interp(wind_speed, _WINDS, self.factors)


@dataclass(frozen=True, eq=False)
class Prior:
    design: DesignClimate
    wakes: Wakes
    hindcast: Hindcast | None = None
    #: At the hub, if the farm file gives it.
    fifty_year_wind: float | None = None

    @property
    def source(self) -> Literal["design_class", "hindcast"]:
        return "hindcast" if self.hindcast else "design_class"

    @cached_property
    def waked(self) -> DesignClimate:
        if not len(self.wakes):
            return self.design
        ambient = self.design.turbulence(_WINDS)
        steps = self.wakes.effective_turbulence(_WINDS, ambient) / ambient / _FACTOR_STEP
        factors = tuple((np.round(steps) * _FACTOR_STEP).tolist())
        return WakedClass(self.design.iec_class, self.design.water_depth_m, factors)

    @property
    def climate(self) -> "Prior | DesignClimate":
        """What has the cases, in the form that most turbines can share."""
        return self if self.hindcast else self.waked

    def turbulence(self, wind: Floats, direction_deg: Floats) -> Floats:
        """The deviation to take where none was measured. The wind is the turbine's own."""
        known = np.isfinite(direction_deg)
        along = self.wakes.turbulence(wind, self.design.turbulence(wind), direction_deg)
        return along if known.all() else np.where(known, along, self.waked.turbulence(wind))

    def cases(self, turbine: Turbine) -> tuple[Conditions, Floats]:
        """Windows that stand for the climate, and the share of the time that each has."""
        if self.hindcast is None:
            return self.waked.cases(turbine)
        return self.hindcast.cases(turbine, self.design, self.waked, self.wakes)
