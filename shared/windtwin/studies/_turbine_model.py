"""A turbine's physical model for a notebook: its modes, and its loads in any load cases."""

import os
from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from windtwin.climate._design import DEPTH_LIMIT
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError, in_python_terms
from windtwin.core.quantities import METOCEAN
from windtwin.fatigue import SNCurve
from windtwin.studies.subject import find_subject
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._load_surrogate import equivalent_load
from windtwin.turbine._model import TurbineModel
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine, Weld

_PLANES = ("fore_aft", "side_side")
_LIMITS = {name: (kind.low, kind.high) for name, kind in METOCEAN.items()}
_LIMITS |= {"wave_offset_deg": (-360, 360), "slope": (1, 20), "soil_stiffness": (0.01, 100)}
#: A weld must have a curve, which loads do not depend on.
_ANY_CURVE = SNCurve(m1=3, log_a1=12)


class Model:
    """The twin's built-in model of one turbine, as drawn. No surrogate or filter changes it."""

    def __init__(self, model: TurbineModel, generic: bool) -> None:
        self._model, self._turbine = model, Turbine(model, [])
        self.name: str = model.name
        #: Whether it was guessed from a datasheet.
        self.generic = generic

    def __repr__(self) -> str:
        return f"<Model {self.name}{', generic' * self.generic}>"

    def modes(self, *, soil_stiffness: float = 1.0) -> pl.DataFrame:
        """The first two bending modes in each plane. Each `shape` has 1 as its largest value."""
        planes = self._turbine.modes(_parameters(soil_stiffness))
        return pl.DataFrame(
            {
                "plane": plane,
                "number": index + 1,
                "frequency_hz": modes.frequency_hz[index],
                "damping_ratio": modes.damping_ratio[index],
                "elevation_m": modes.nodes_m.tolist(),
                "shape": (shape / shape[np.abs(shape).argmax()]).tolist(),
            }
            for index in (0, 1)
            for plane, modes in zip(_PLANES, planes, strict=True)
            for shape in [modes.displacement[index]]
        )

    def loads(
        self,
        wind_speed: ArrayLike,
        wind_speed_std: ArrayLike,
        *,
        hs: ArrayLike | None = None,
        tp: ArrayLike | None = None,
        wave_offset_deg: ArrayLike = 0.0,
        parked: bool = False,
        elevations_m: Sequence[float] | None = None,
        slope: float = 4.0,
        soil_stiffness: float = 1.0,
    ) -> pl.DataFrame:
        """Bending moments in kN m, with a row for each ten-minute load case and each elevation.

        Each condition is a number, or one number a load case. A DEL is a range at 1 Hz.
        """
        cases = self._cases(wind_speed, wind_speed_std, hs, tp, wave_offset_deg)
        _checked("slope", slope)
        rotor, wind, std = self._turbine.rotor, cases["wind_speed"], cases["wind_speed_std"]
        producing = rotor.in_range(wind) & (not parked)
        conditions = Conditions(
            wind_speed=wind,
            wind_speed_std=std,
            producing=producing,
            rotor_speed_rpm=rotor.speed_rpm(wind, std) * producing,
            facing_deg=np.zeros(1),
            hs=cases.get("hs", np.zeros(1)),
            tp=cases.get("tp", np.ones(1)),
            wave_offset_deg=cases.get("wave_offset_deg", np.zeros(1)),
        )
        welds = self._sections(elevations_m)
        loading = Turbine(self._model, welds).loading(
            conditions, _parameters(soil_stiffness), np.zeros(1)
        )
        frames = []
        for index, weld in enumerate(welds):
            kn_m_per_mpa = 1e-3 / weld.mpa_per_nm
            moments = {"fore_aft_mean_kn_m": loading.mean_mpa[:, index, 0] * kn_m_per_mpa}
            for plane, spectral in zip(_PLANES, loading.moments[:2, index], strict=True):
                moments[f"{plane}_std_kn_m"] = np.sqrt(spectral[:, 0]) * kn_m_per_mpa
                moments[f"{plane}_del_kn_m"] = equivalent_load(spectral, slope) * kn_m_per_mpa
            place = {"producing": producing, "elevation_m": weld.elevation_m}
            frames.append(pl.DataFrame(cases | place | moments))
        return pl.concat(frames)

    def _cases(self, wind: ArrayLike, std: ArrayLike, *sea: ArrayLike | None) -> dict[str, Floats]:
        given = {"wind_speed": wind, "wind_speed_std": std}
        hs, tp, offset = sea
        if depth_m := self._model.water_depth_m:
            if hs is None or tp is None or offset is None:
                raise InputError(f"{self.name} stands in the sea. Give the sea state's hs and tp.")
            given |= {"hs": hs, "tp": tp, "wave_offset_deg": offset}
            if _checked("hs", hs).max() > DEPTH_LIMIT * depth_m:
                raise InputError(
                    f"hs is over {DEPTH_LIMIT * depth_m:g} m, the most that {depth_m:g} m of water "
                    "carries. Give a lower one."
                )
        elif hs is not None or tp is not None:
            raise InputError(f"{self.name} stands on land. Leave out hs and tp.")
        arrays = {name: _checked(name, values) for name, values in given.items()}
        count = max(map(len, arrays.values()))
        for name in (name for name, values in arrays.items() if len(values) not in (1, count)):
            raise InputError(f"{name} has {len(arrays[name])} values. Give one, or {count}.")
        return {name: np.resize(values, count) for name, values in arrays.items()}

    def _sections(self, elevations_m: Sequence[float] | None) -> list[Weld]:
        """By default the tower's base, and offshore the mudline too."""
        model = self._model
        usual = [model.tower[0].elevation_m, *[-model.water_depth_m] * bool(model.water_depth_m)]
        span = model.foot_m, model.tower[-1].elevation_m
        heights = _checked("elevations_m", usual if elevations_m is None else elevations_m, span)
        return [Weld("", z, *model.section_at(z), _ANY_CURVE) for z in heights.tolist()]


def load_model(source: str | os.PathLike[str], turbine: str | None = None) -> Model:
    """A built-in model by its name, a model file, or the model of a farm file's `turbine`."""
    with in_python_terms():
        subject = find_subject(os.fspath(source), turbine)
    return Model(subject.model, bool(subject.asset and subject.asset.generic))


def _parameters(soil_stiffness: float) -> Parameters:
    return Parameters(soil_stiffness=_checked("soil_stiffness", soil_stiffness).item())


def _checked(name: str, given: ArrayLike, limits: tuple[float, float] | None = None) -> Floats:
    low, high = limits or _LIMITS[name]
    try:
        values = np.array(given, np.float64, ndmin=1)
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or not values.size:
        raise InputError(f"{name} is not a number or a list of numbers. Give one of those.")
    for wrong in values[~((low <= values) & (values <= high))][:1]:
        raise InputError(f"{name} is {wrong:g}. Give {low:g} to {high:g}.")
    return values
