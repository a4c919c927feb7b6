"""Our columns in a table: as the farm file maps them, by our names, or by others' names."""

from collections.abc import Mapping

from windtwin.core.errors import InputError
from windtwin.core.quantities import SCADA, SENSORS, WAVES, Quantity
from windtwin.core.text import NotDataError, misreadings
from windtwin.farm._farm import Farm
from windtwin.farm._sources import Source
from windtwin.io._readers.names import (
    END_NAMES,
    OTHER_NAMES,
    START_NAMES,
    TIME_NAMES,
    Names,
    find_titled,
    time_columns,
)
from windtwin.io._readers.table import Column, Table, find_column, no_column


def sensor_kinds(farm: Farm) -> dict[str, set[tuple[str, str]]]:
    """Each name's kinds and units, which may differ from turbine to turbine."""
    kinds: dict[str, set[tuple[str, str]]] = {}
    for asset in farm.assets.values():
        for name, sensor in asset.sensors.items():
            kinds.setdefault(name, set()).add((sensor.kind, sensor.unit))
    return kinds


def expected_names(farm: Farm, source: Source) -> list[str]:
    """Those that tell the header from the titles above it."""
    stops = source.stops
    mapped = [stops.start, stops.end, stops.duration] if stops else []
    own = [*sensor_kinds(farm), *source.columns.values(), *filter(None, mapped)]
    return [
        *(*TIME_NAMES, *START_NAMES, *END_NAMES, "date", "turbine", "duration", *SCADA, *WAVES),
        *(name for names in OTHER_NAMES.values() for name in names),
        *(spelling for title in own for spelling in (title, *misreadings(title))),
    ]


class Finder:
    def __init__(self, table: Table, farm: Farm, source: Source) -> None:
        self._table, self._mapped, self._sensors = table, source.columns, sensor_kinds(farm)
        self._claimed = [find_titled(table, title) for title in source.columns.values()]
        #: For each column that was found under another name than ours, that title.
        self.renamed: dict[str, str] = {}

    def find(self, name: str, *others: str) -> Column | None:
        table = self._table
        if name not in self._mapped:
            found = find_column(table, name, *others, *misreadings(name))
            return None if found in self._claimed else found
        title = self._mapped[name]
        if (column := find_titled(table, title)) is None:
            ours = [*TIME_NAMES, "date", "turbine", *SCADA, *WAVES, *self._sensors]
            fits = any(self._claimed) or find_column(table, *ours)
            raise (InputError if fits else NotDataError)(
                no_column(table, title, f"which the farm file maps to {name}")
            )
        return column

    def time(self) -> list[Column]:
        if {"time", "date"} & self._mapped.keys():
            return [c for c in (self.find("date"), self.find(*TIME_NAMES)) if c]
        return [column for column in time_columns(self._table) if column not in self._claimed]

    def values(self) -> tuple[dict[str, Column], ...]:
        """Of signals, of SCADA and of waves."""
        exact = {name: self.find(name) for name in (*self._sensors, *SCADA, *WAVES)}
        names = Names(self._table, [*self._claimed, *exact.values()])
        scada, waves = (self._completed(exact, names, group) for group in (SCADA, WAVES))
        if "hs" in self.renamed and "wind_speed" in scada and self.find("turbine"):
            waves = {}  # A turbine's wind must not be lost to a name that was only recognised.
        signals = {}
        for name, kinds in self._sensors.items():
            # Beside the wind, SG1_ue is more likely a gauge's mean than its samples.
            units = [] if "wind_speed" in scada else [SENSORS[kind] for kind, _ in kinds]
            if column := exact[name] or names.with_unit(name, units):
                signals[name] = column
        return signals, scada, waves

    def _completed(
        self, exact: Mapping[str, Column | None], names: Names, group: Mapping[str, Quantity]
    ) -> dict[str, Column]:
        found = {}
        for name, quantity in group.items():
            if column := exact[name] or names.find(name, quantity):
                found[name] = column
                if not exact[name]:
                    self.renamed[name] = column.title
        return found
