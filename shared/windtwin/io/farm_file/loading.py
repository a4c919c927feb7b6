"""From a farm file to a `Farm`, with the checks that span its turbines and sources."""

import os
import re
from functools import cache
from pathlib import Path

import numpy as np

from windtwin.core.errors import InputError, suggest
from windtwin.core.quantities import SCADA, WAVES
from windtwin.core.time import DAY, now
from windtwin.farm._sources import STANDARD_COLUMNS, Source
from windtwin.farm.assets import Asset, Farm
from windtwin.farm.schema import FarmFile
from windtwin.io.farm_file._assembly import asset_of, curves_of
from windtwin.io.farm_file._document import Place, YamlFile, interpret
from windtwin.io.farm_file._model_file import BUILT_IN, read_model, read_with_bases
from windtwin.io.farm_file._site import with_site
from windtwin.io.farm_file._turbine_entry import TurbineKeys
from windtwin.surrogates.model import read_surrogate
from windtwin.turbine._model import TurbineModel

__all__ = ["BUILT_IN", "load_farm", "read_model"]


def load_farm(path: str | os.PathLike[str]) -> Farm:
    """Reads and checks a farm file, and the models, mast and hindcast that it names."""
    return interpret(Path(path).expanduser(), _farm)


def _farm(document: YamlFile) -> Farm:
    file = document.parse(FarmFile)
    # Each file is opened once, however many turbines name it.
    with_bases, surrogates = cache(read_with_bases), cache(read_surrogate)
    bases: dict[Path, None] = {}

    def models(path: Path) -> TurbineModel:
        bases.update(dict.fromkeys(with_bases(path)[1]))
        return with_bases(path)[0]

    assets: dict[str, Asset] = {}
    seen: set[str] = set()
    for index, entry in enumerate(file.turbines):
        if entry.id.casefold() in seen:
            message = f"Two turbines are called '{entry.id}'. Rename one."
            raise document.error(message, ("turbines", index, "id"))
        seen.add(entry.id.casefold())
        assets[entry.id] = asset_of(TurbineKeys(document, file, index, models), surrogates)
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
        files=(document.path, *(document.path.parent / n for n in _named_files(file)), *bases),
        detection_curves=curves_of(file),
        read_at=now(),
    )
    return with_site(document, file.site, farm)


def _named_files(file: FarmFile) -> list[str]:
    names = [record.file for record in (file.site.mast, file.site.hindcast) if record]
    for entry in file.turbines:
        model, surrogate = entry.model or file.defaults.model, entry.surrogate
        names += [model] if isinstance(model, str) and model.lower() not in BUILT_IN else []
        names += [given.file] if (given := surrogate or file.defaults.surrogate) else []
    return list(dict.fromkeys(names))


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
