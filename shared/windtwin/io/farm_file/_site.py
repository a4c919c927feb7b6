"""What a farm file tells of the site as a whole: its mast, its hindcast and its wakes."""

from dataclasses import replace

import numpy as np

from windtwin.climate._hindcast import Hindcast, InflowRecord, reduce_hindcast
from windtwin.climate._prior import ClimatePrior
from windtwin.climate._wakes import NO_WAKES, Disc, Wakes, wakes_in
from windtwin.core.errors import InputError
from windtwin.farm._site import HindcastEntry, Mast, SiteEntry
from windtwin.farm.assets import Farm
from windtwin.io.farm_file._document import YamlFile
from windtwin.turbine._turbine import Turbine


def with_site(document: YamlFile, site: SiteEntry, farm: Farm) -> Farm:
    hindcast = _hindcast(document, site.hindcast, farm) if site.hindcast else None
    wakes = _wakes(farm) if site.wakes else {}
    assets = {
        id_: replace(
            asset,
            prior=ClimatePrior(
                asset.climate, wakes.get(id_, NO_WAKES), hindcast, site.fifty_year_wind_m_s
            ),
        )
        for id_, asset in farm.assets.items()
    }
    return replace(
        farm, assets=assets, mast=_mast(document, site.mast, farm) if site.mast else None
    )


def disc_of(turbine: Turbine) -> Disc:
    return Disc(turbine.model.rotor.diameter_m, *turbine.rotor.thrust_coefficients)


def _wakes(farm: Farm) -> dict[str, Wakes]:
    placed = [asset for asset in farm.assets.values() if asset.position_m]
    if len(placed) < 2:
        return {}
    positions = np.array([asset.position_m for asset in placed])
    found = wakes_in(positions, [disc_of(asset.turbine) for asset in placed])
    return dict(zip((asset.id for asset in placed), found, strict=True))


def _mast(document: YamlFile, mast: Mast, farm: Farm) -> InflowRecord:
    # Most services have no other use for polars.
    from windtwin.io._readers.finder import source_of
    from windtwin.io._readers.mast import read_mast

    path = document.path.parent / mast.file
    hubs_m = [asset.turbine.model.rotor.hub_height_m for asset in farm.assets.values()]
    try:
        return read_mast(path, mast, source_of(path, farm.sources), float(np.median(hubs_m)))
    except InputError as error:
        raise document.error(str(error), ("site", "mast")) from None


def _hindcast(document: YamlFile, entry: HindcastEntry, farm: Farm) -> Hindcast:
    from windtwin.io._readers.finder import source_of
    from windtwin.io._readers.metocean import read_metocean

    path = document.path.parent / entry.file
    try:
        record = read_metocean(path, entry.columns, source_of(path, farm.sources))
    except InputError as error:
        raise document.error(str(error), ("site", "hindcast")) from None
    try:
        return reduce_hindcast(record.values, record.times, entry.height_m)
    except InputError as error:
        raise document.error(f"{path}: {error}", ("site", "hindcast")) from None
