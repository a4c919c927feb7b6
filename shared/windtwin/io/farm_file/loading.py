"""From a farm file to a `Farm`, with the checks that span several keys."""

import os
import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, date, datetime, time
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
from pydantic import ValidationError

from windtwin.climate._design import DesignClimate
from windtwin.climate._prior import ClimatePrior
from windtwin.climate._wakes import NO_WAKES
from windtwin.core.errors import InputError, suggest
from windtwin.core.quantities import SCADA, WAVES
from windtwin.core.time import DAY, from_datetime, iso
from windtwin.farm._exclusions import STREAMS, Exclusions
from windtwin.farm._sources import STANDARD_COLUMNS, Source
from windtwin.farm._stochastic import StochasticModel
from windtwin.farm.assets import SPLASH_ZONE_M, Asset, Criteria, Farm, Ring
from windtwin.farm.schema import (
    VERDICT_KEYS,
    Defaults,
    FarmFile,
    Sensor,
    Thresholds,
    TurbineEntry,
    WeldEntry,
)
from windtwin.fatigue._curves import curve_name
from windtwin.fatigue._gauge_ring import plane_section, resolves_bending
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.io.farm_file._document import Place, YamlFile, interpret
from windtwin.io.farm_file._load_surrogate import MisfitError, load_surrogate_of
from windtwin.io.farm_file._site import with_site
from windtwin.surrogates.model import Surrogate, read_surrogate
from windtwin.turbine._beam import Beam, Parameters
from windtwin.turbine._generic import Datasheet, generic_model, size_wall_mm
from windtwin.turbine._load_surrogate import LoadSurrogate
from windtwin.turbine._model import TurbineModel
from windtwin.turbine._turbine import Turbine, Weld

BUILT_IN = {path.stem: path for path in (Path(__file__).parents[2] / "turbine/models").iterdir()}
_SEAWATER = ("/cathodic", "/free-corrosion")


def load_farm(path: str | os.PathLike[str]) -> Farm:
    """Reads and checks a farm file, and the models, mast and hindcast that it names."""
    return interpret(Path(path).expanduser(), _farm)


def _farm(document: YamlFile) -> Farm:
    file = document.parse(FarmFile)
    files = _Files(cache(read_model), cache(read_surrogate))
    assets: dict[str, Asset] = {}
    seen: set[str] = set()
    for index, entry in enumerate(file.turbines):
        if entry.id.casefold() in seen:
            message = f"Two turbines are called '{entry.id}'. Rename one."
            raise document.error(message, ("turbines", index, "id"))
        seen.add(entry.id.casefold())
        assets[entry.id] = _Assembly(document, file, index, files).asset()
    for index, source in enumerate(file.sources):
        _check_source(document, ("sources", index), source, assets)
    farm = Farm(
        name=file.name,
        simulated=file.simulated,
        headings_deg=np.arange(file.headings) * 360 / file.headings,
        lateness=round(file.lateness_days * DAY),
        target_annual_pf=file.target_annual_pf,
        analog_operator=file.analog_operator,
        fleet_learning=file.fleet_learning,
        mast=None,
        assets=assets,
        sources=file.sources,
        extension_target_annual_pf=file.extension_target_annual_pf,
        files=(document.path, *(document.path.parent / name for name in _named_files(file))),
    )
    return with_site(document, file.site, farm)


def _named_files(file: FarmFile) -> list[str]:
    names = [record.file for record in (file.site.mast, file.site.hindcast) if record]
    for entry in file.turbines:
        model, surrogate = entry.model or file.defaults.model, entry.surrogate
        names += [model] if isinstance(model, str) and model.lower() not in BUILT_IN else []
        names += [given.file] if (given := surrogate or file.defaults.surrogate) else []
    return list(dict.fromkeys(names))


class _Files(NamedTuple):
    """Readers that open each file once, however many turbines name it."""

    model: Callable[[Path], TurbineModel]
    surrogate: Callable[[Path], Surrogate]


class _Assembly:
    """One turbine's entry laid over the defaults. Errors point at whichever gave the key."""

    def __init__(self, document: YamlFile, file: FarmFile, index: int, files: _Files) -> None:
        self._document, self._file, self._index = document, file, index
        self._files = files
        own = file.turbines[index]
        self._inherited = set(Defaults.model_fields) - own.model_fields_set
        self._entry: TurbineEntry = own.model_copy(
            update={key: getattr(file.defaults, key) for key in self._inherited}
        )
        self._generic = isinstance(self._entry.model, Datasheet)

    def _error(self, message: str, key: str, *below: str) -> InputError:
        parent = ("defaults",) if key in self._inherited else ("turbines", self._index)
        return self._document.error(f"Turbine {self._entry.id}: {message}", (*parent, key, *below))

    def _missing(self, key: str) -> InputError:
        message = f"Turbine {self._entry.id} has no '{key}'. Add it here or under 'defaults'."
        return self._document.error(message, ("turbines", self._index))

    def asset(self) -> Asset:
        entry = self._entry
        if entry.commissioned is None:
            raise self._missing("commissioned")
        model = self._model()
        climate = DesignClimate(self._file.site.wind_class, model.water_depth_m)
        entries = entry.welds or {"tower_base": WeldEntry(elevation_m=model.tower[0].elevation_m)}
        entries = {name: _with_curve(weld, model) for name, weld in entries.items()}
        # Stored arrays follow this order, so it must not depend on the order in the file.
        welds = {name: self._weld(name, entries[name], model, climate) for name in sorted(entries)}
        for name, sensor in entry.sensors.items():
            self._check_sensor(name, sensor, model, entries)
        rings = (self._ring(weld, model) for weld in welds.values())
        load_surrogate = self._load_surrogate({name: entries[name] for name in welds})
        return Asset(
            id=entry.id,
            commissioned=_midnight(entry.commissioned),
            baseline_since=_midnight(entry.baseline_since or entry.commissioned),
            design_life_years=entry.design_life_years,
            generic=self._generic,
            position_m=entry.position_m,
            thresholds=self._thresholds(climate),
            turbine=_turbine(model, tuple(welds.values()), load_surrogate),
            climate=climate,
            prior=ClimatePrior(climate, NO_WAKES),
            stochastic=tuple(self._stochastic(name, entries[name]) for name in welds),
            criteria=tuple(self._criteria(entries[w.name], w, model) for w in welds.values()),
            sensors=entry.sensors,
            rings=tuple(ring for ring in rings if ring),
            offsets={str(column): offsets for column, offsets in entry.offsets.items()},
            nacelle_transfer=entry.nacelle_transfer,
            yaw_error_confirmed=entry.yaw_error_confirmed,
            basis=self._basis(model, entries) | self._surrogate_basis(load_surrogate),
            exclusions=self._exclusions(),
            formerly=entry.formerly,
        )

    def _exclusions(self) -> Exclusions:
        known = [*self._entry.sensors, *STREAMS]
        for index, exclusion in enumerate(self._entry.exclusions):
            if (name := exclusion.sensor) is not None and name not in known:
                message = f"Turbine {self._entry.id} has no sensor '{name}'. {suggest(name, known)}"
                place = "turbines", self._index, "exclusions", index, "sensor"
                raise self._document.error(message, place)
        return Exclusions(self._entry.exclusions)

    def _load_surrogate(self, welds: dict[str, WeldEntry]) -> LoadSurrogate | None:
        if (entry := self._entry.surrogate) is None:
            for name in (name for name, weld in welds.items() if weld.loads):
                raise self._error("'loads' needs a 'surrogate'. Add one.", "welds", name, "loads")
            return None
        try:
            surrogate = self._files.surrogate(self._document.path.parent / entry.file)
            return load_surrogate_of(entry, surrogate, welds, self._generic)
        except MisfitError as error:
            raise self._error(str(error), *error.place) from None
        except InputError as error:
            raise self._error(str(error), "surrogate", "file") from None

    def _surrogate_basis(self, load_surrogate: LoadSurrogate | None) -> dict[str, Any]:
        if not (load_surrogate and self._entry.surrogate):
            return {}
        entry = self._entry.surrogate.model_dump(exclude={"file"})
        return {"surrogate": entry | {"content": load_surrogate.surrogate.digest}}

    def _thresholds(self, climate: DesignClimate) -> Thresholds:
        storm = climate.yearly_wind_speed
        hs = float(climate.wave_height(np.array(storm))) or None
        layers = self._file.alerts, self._entry.alerts
        farm, own = (layer.model_dump(exclude_unset=True) for layer in layers)
        designed = {"extreme_wind_speed_m_s": storm, "extreme_hs_m": hs}
        designed["extreme_annual_pf"] = self._file.target_annual_pf
        return Thresholds.model_validate(designed | farm | own)

    def _stochastic(self, name: str, weld: WeldEntry) -> StochasticModel:
        layers = self._file.reliability, self._entry.reliability, weld.reliability
        farm, turbine, own = (layer.model_dump(exclude_unset=True) for layer in layers)
        try:
            return _stochastic_model(**farm | turbine | own)
        except ValidationError as error:
            raise self._error(error.errors()[0]["msg"], "welds", name) from None

    def _criteria(self, entry: WeldEntry, weld: Weld, model: TurbineModel) -> Criteria:
        if entry.relative is False and weld.sized:
            message = "a datasheet does not tell the wall. Give wall_mm, or remove 'relative'."
            raise self._error(message, "welds", weld.name, "relative")
        relative = (
            weld.sized or bool(entry.design_del) if entry.relative is None else entry.relative
        )
        by_del: Literal["design_del", "design_conditions"] = (
            "design_del" if entry.design_del else "design_conditions"
        )
        for_air = isinstance(entry.curve, str) and not entry.curve.endswith(_SEAWATER)
        return Criteria(
            target_annual_pf=entry.target_annual_pf or self._file.target_annual_pf,
            design_fatigue_factor=entry.design_fatigue_factor,
            initial_damage=entry.initial_damage,
            judged_by=by_del if relative else "wall",
            design_del=entry.design_del,
            wet_on_air_curve=for_air and bool(model.pile) and weld.elevation_m <= SPLASH_ZONE_M,
        )

    def _basis(self, model: TurbineModel, welds: dict[str, WeldEntry]) -> dict[str, Any]:
        entry = self._entry.model_copy(update={"welds": welds})
        keys = {"model", "commissioned", "welds", "nacelle_transfer"}
        later = {"welds": {"__all__": VERDICT_KEYS}}
        basis = entry.model_dump(mode="json", include=keys, exclude=later, exclude_defaults=True)
        # These bear only on the data still to come. The steps that offsets cover were undone.
        free = {"unit", "calibrations", "offsets", "retired"}
        basis["sensors"] = {
            name: sensor.model_dump(exclude=free, exclude_defaults=True)
            | {"calibrations": {iso(from_datetime(c.since)): c.gain for c in sensor.calibrations}}
            for name, sensor in entry.sensors.items()
        }
        if self._generic:
            basis["design_life_years"] = entry.design_life_years
        elif str(entry.model).lower() in BUILT_IN:
            basis["model"] = str(entry.model).lower()
        else:
            basis["model"] = model.model_dump(mode="json", exclude_defaults=True)
        site = self._file.site.model_dump(include={"iec_class", "class_s"}, exclude_none=True)
        site["water_depth_m"] = model.water_depth_m
        return basis | {"site": site, "headings": self._file.headings}

    def _model(self) -> TurbineModel:
        given, depth = self._entry.model, self._file.site.water_depth_m
        if given is None:
            raise self._missing("model")
        if isinstance(given, Datasheet):
            try:
                return generic_model(given, depth or 0.0)
            except InputError as error:
                raise self._error(str(error), "model", "first_frequency_hz") from None
        path = BUILT_IN.get(given.lower(), self._document.path.parent / given)
        if not path.is_file():
            raise self._error(
                f"'{given}' is neither a built-in model nor a file beside the farm file. "
                + suggest(given, BUILT_IN),
                "model",
            )
        model = self._files.model(path)
        if depth is None or depth == model.water_depth_m:
            return model
        if depth and given.lower() in BUILT_IN:
            mudline = model.pile[0].model_copy(update={"elevation_m": -depth})
            return model.model_copy(update={"pile": (mudline, *model.pile[1:])})
        raise self._error(
            f"the model stands in {model.water_depth_m:g} m of water and the site in {depth:g} m. "
            "Make them agree, or leave out water_depth_m.",
            "model",
        )

    def _check_elevation(self, elevation_m: float, low: float, high: float, *place: str) -> None:
        if not low <= elevation_m <= high:
            raise self._error(
                f"{elevation_m:g} m is not on the structure. Give {low:g} to {high:g} m, counted "
                "from mean sea level, or from the ground on land.",
                *place,
                "elevation_m",
            )

    def _weld(
        self, name: str, entry: WeldEntry, model: TurbineModel, climate: DesignClimate
    ) -> Weld:
        top_m = model.tower[-1].elevation_m
        elevation_m = top_m if entry.elevation_m is None else entry.elevation_m
        self._check_elevation(elevation_m, model.foot_m, top_m, "welds", name)
        diameter_m, wall_mm = model.section_at(elevation_m)
        diameter_m, wall_mm = entry.diameter_m or diameter_m, entry.wall_mm or wall_mm
        if wall_mm > 250 * diameter_m:
            raise self._error("the wall is too thick for this diameter.", "welds", name, "wall_mm")
        if self._generic and entry.loads and not (entry.diameter_m and entry.wall_mm):
            message = "a surrogate's loads need the real section. Give diameter_m and wall_mm."
            raise self._error(message, "welds", name)
        if self._generic and entry.wall_mm is None:
            try:
                life = self._entry.design_life_years
                wall_mm = _sized_wall_mm(entry, diameter_m, model, climate, life)
            except InputError as error:
                raise self._error(str(error), "welds", name) from None
            return replace(_weld(name, entry, model, diameter_m, wall_mm), sized=True)
        return _weld(name, entry, model, diameter_m, wall_mm)

    def _check_sensor(
        self, name: str, sensor: Sensor, model: TurbineModel, welds: dict[str, WeldEntry]
    ) -> None:
        others = {other.casefold() for other in self._entry.sensors if other != name}
        if name.casefold() in {*STANDARD_COLUMNS, *others}:
            raise self._error(f"the name '{name}' is taken. Rename it.", "sensors", name)
        if sensor.elevation_m is not None:
            high = model.rotor.hub_height_m + 5
            self._check_elevation(sensor.elevation_m, model.foot_m, high, "sensors", name)
        thermometers = [n for n, s in self._entry.sensors.items() if s.kind == "temperature"]
        if sensor.temperature and (other := sensor.temperature.sensor) not in thermometers:
            message = f"'{other}' is no sensor of kind temperature. {suggest(other, thermometers)}"
            raise self._error(message, "sensors", name, "temperature", "sensor")
        if sensor.weld is None:
            return
        if sensor.weld not in welds:
            message = f"there is no weld '{sensor.weld}'. {suggest(sensor.weld, welds)}"
            raise self._error(message, "sensors", name, "weld")
        if welds[sensor.weld].is_blade:
            message = "gauges on a blade are not supported. Remove the sensor."
            raise self._error(message, "sensors", name, "weld")
        if self._generic and not (welds[sensor.weld].diameter_m and welds[sensor.weld].wall_mm):
            raise self._error(
                "gauges need the weld's real section, which a datasheet does not tell. "
                f"Give diameter_m and wall_mm for '{sensor.weld}' under 'welds'.",
                "sensors",
                name,
            )

    def _ring(self, weld: Weld, model: TurbineModel) -> Ring | None:
        gauges = {n: s for n, s in sorted(self._entry.sensors.items()) if s.weld == weld.name}
        if not gauges:
            return None
        inner = 1 - weld.wall_mm / 500 / weld.diameter_m
        design = plane_section(
            np.array([gauge.heading_deg for gauge in gauges.values()]),
            np.array([inner if gauge.wall == "inner" else 1.0 for gauge in gauges.values()]),
        )
        if not resolves_bending(design):
            raise self._error(
                f"the gauges at '{weld.name}' ({', '.join(gauges)}) cannot tell bending from axial "
                "strain. A ring needs three or more, at headings spread round the wall.",
                "sensors",
                next(iter(gauges)),
            )
        return Ring(weld, tuple(gauges), design, model.youngs_modulus_gpa / 1000)


def _midnight(day: date) -> int:
    return from_datetime(datetime.combine(day, time(), UTC))


def _with_curve(weld: WeldEntry, model: TurbineModel) -> WeldEntry:
    """A curve's name in one spelling, and by default the one for where the weld lies."""
    if not isinstance(weld.curve, str):
        return weld
    submerged = model.water_depth_m and (weld.elevation_m or 0) < 0
    is_default = "curve" not in weld.model_fields_set
    name = "dnv-2016/D/cathodic" if submerged and is_default else weld.curve
    return weld.model_copy(update={"curve": curve_name(name)})


def read_model(path: Path) -> TurbineModel:
    return interpret(path, _standing_model)


def _standing_model(document: YamlFile) -> TurbineModel:
    model = document.parse(TurbineModel)
    try:
        Beam(model).modes(Parameters())
    except InputError as error:
        raise document.error(str(error), ("tower",)) from None
    return model


#: Turbines of one type share their matrices and transfer functions.
_turbine = lru_cache(maxsize=256)(Turbine)
_stochastic_model = lru_cache(maxsize=256)(StochasticModel)


def _weld(
    name: str, entry: WeldEntry, model: TurbineModel, diameter_m: float, wall_mm: float
) -> Weld:
    curve = entry.sn_curve().at_weld(wall_mm=wall_mm, scf=entry.scf)
    elevation_m = model.tower[-1].elevation_m if entry.elevation_m is None else entry.elevation_m
    return Weld(name, elevation_m, diameter_m, wall_mm, curve, entry.is_blade)


@lru_cache(maxsize=256)
def _sized_wall_mm(
    entry: WeldEntry, diameter_m: float, model: TurbineModel, climate: DesignClimate, years: float
) -> float:
    def lifetime_damage(wall_mm: float) -> float:
        turbine = Turbine(model, [_weld("", entry, model, diameter_m, wall_mm)])
        return years * climate.annual_damage(turbine, Parameters())[0, NOMINAL]

    return size_wall_mm(diameter_m, lifetime_damage)


def _check_source(
    document: YamlFile, place: Place, source: Source, assets: dict[str, Asset]
) -> None:
    if not source.files:
        raise document.error("The key 'files' is missing. Add a pattern such as \"*.csv\".", place)
    if any("/" in re.sub(r"(?i)\.(zip|xls[xm])/.*", "", pattern) for pattern in source.files):
        message = "Patterns match a file's base name, wherever it lies. Leave out the folder."
        raise document.error(message, (*place, "files"))
    if source.turbine is not None and source.turbine not in assets:
        message = f"There is no turbine '{source.turbine}'. {suggest(source.turbine, assets)}"
        raise document.error(message, (*place, "turbine"))
    sensors = [name for asset in assets.values() for name in asset.sensors]
    known = dict.fromkeys([*STANDARD_COLUMNS, *sensors])
    for name in source.columns:
        if name not in known:
            message = f"Unknown column '{name}'. {suggest(name, known)} Write ours: the file's."
            raise document.error(message, (*place, "columns", name))
    quantities = SCADA | WAVES
    for name, unit in source.units.items():
        try:
            if name in sensors:
                raise InputError("A sensor's unit is given with the sensor. Move it there.")
            if name not in quantities:
                raise InputError(f"Unknown column '{name}'. {suggest(name, quantities)}")
            quantities[name].conversion(unit)
        except InputError as error:
            raise document.error(str(error), (*place, "units", name)) from None
