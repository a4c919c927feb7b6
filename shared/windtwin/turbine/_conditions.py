"""What the wind, the sea and the rotor do in a number of windows, and their operating regimes."""

from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.turbine._wind import AIR_DENSITY

#: The exponent of the wind's profile where nothing tells it, as in IEC 61400-3.
USUAL_SHEAR = 0.14
FEATHERED_DEG = 90.0


@dataclass(frozen=True, eq=False)
class Conditions:
    """Arrays with one entry a window. An array of one entry stands for all."""

    wind_speed: Floats
    wind_speed_std: Floats
    producing: Mask
    rotor_speed_rpm: Floats
    #: The bearing that the rotor faces. NaN where it is not known.
    facing_deg: Floats
    hs: Floats
    tp: Floats
    #: The bearing that the waves come from, less the one that the rotor faces.
    wave_offset_deg: Floats
    #: The same for the wind.
    misalignment_deg: Floats = field(default_factory=lambda: np.array([0.0]))
    shear: Floats = field(default_factory=lambda: np.array([USUAL_SHEAR]))
    #: Of a rotor that is not producing.
    pitch_deg: Floats = field(default_factory=lambda: np.array([FEATHERED_DEG]))
    #: NaN for the model's own.
    imbalance_kg_m: Floats = field(default_factory=lambda: np.array([np.nan]))
    #: The most that a producing turbine may give, as a share of its rated power.
    power_limit: Floats = field(default_factory=lambda: np.array([1.0]))
    air_density: Floats = field(default_factory=lambda: np.array([AIR_DENSITY]))
    #: The water's level above the mean.
    tide_m: Floats = field(default_factory=lambda: np.array([0.0]))

    def __post_init__(self) -> None:
        for name in _NAMES:
            if len(values := getattr(self, name)) != len(self):
                object.__setattr__(self, name, np.repeat(values, len(self)))

    def __len__(self) -> int:
        return len(self.wind_speed)

    def __getitem__(self, rows: slice | Mask | Ints | list[int]) -> "Conditions":
        return Conditions(*(getattr(self, name)[rows] for name in _NAMES))

    def table(self) -> Floats:
        """(windows, COLUMNS). It is stored, so a new field needs a migration."""
        return np.column_stack([getattr(self, name) for name in _NAMES])

    @classmethod
    def of_table(cls, table: Floats) -> "Conditions":
        columns: dict[str, Any] = dict(zip(_NAMES, np.ascontiguousarray(table.T), strict=True))
        return cls(**columns | {"producing": columns["producing"] > 0})

    def with_faults(self, faults: "RotorFaults") -> "Conditions":
        return replace(
            self,
            misalignment_deg=self.misalignment_deg + faults.yaw_misalignment_deg,
            imbalance_kg_m=np.array([faults.imbalance_kg_m], dtype=np.float64),
        )


_NAMES = tuple(entry.name for entry in fields(Conditions))
COLUMNS = len(_NAMES)


@dataclass(frozen=True)
class RotorFaults:
    """The slow parameters that change the loads, and not the structure."""

    #: None for the model's own.
    imbalance_kg_m: float | None = None
    #: What the wind vane does not see: the wind's true bearing less the logged one.
    yaw_misalignment_deg: float = 0.0


NO_FAULTS = RotorFaults()


#: Wind speed over rated wind. Stored sums have an entry a regime: changing them needs a migration.
_EDGES = (0.55, 0.75, 0.95, 1.2, 1.6)
#: Producing in each band of wind, then standing in the lowest band and in any other.
PRODUCING = len(_EDGES) + 1
REGIMES = PRODUCING + 2
#: One more, for damage that does not come from SCADA alone and so is never corrected.
AS_BOOKED = REGIMES


def regimes_of(conditions: Conditions, rated_wind: float) -> Ints:
    band = np.searchsorted(_EDGES, conditions.wind_speed / rated_wind)
    return np.where(conditions.producing, band, PRODUCING + (band > 0))
