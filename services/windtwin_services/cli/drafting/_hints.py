"""What a title may mean. These are offered in comments, and never taken for true."""

import re
from collections.abc import Iterable

from windtwin.core.quantities import SENSORS
from windtwin.io._readers.names import squash
from windtwin.io._readers.table import Column

_MEAN = "(avg|mean|average)?"
_WIND = r"(ws|wspd|wind|.*wind(speed|spd|geschw).*?)"
_TITLES = {
    "wind_speed": rf"(?!.*(std|dev|min|max)){_WIND}{_MEAN}",
    "wind_speed_std": rf"{_WIND}(std|sd|stdev|stddev)",
    "wind_direction": rf"(wa|wd|wdir|winddir.*|windrichtung){_MEAN}",
    "yaw": rf"(ya|yaw.*|nacelle(pos|dir).*){_MEAN}",
    "pitch": rf"(ba|.*pitch.*){_MEAN}",
    "power": rf"(p|pwr|leistung|(?!.*reactive).*power){_MEAN}",
    "rotor_speed": rf"(rs|rpm|rotor(rpm|spd|speed|drehzahl)){_MEAN}",
    "air_temperature": rf"(ot|(amb|air|out).*temp.*){_MEAN}",
    "hs": r"(swh|h13|.*waveheight.*)",
    "tp": r".*peak.*period.*",
    "wave_direction": r".*wavedir.*",
}
_KINDS = {"strain": r"^(sg|dms)|strain|gauge", "acceleration": r"^acc|accel", "temperature": "temp"}


def likely_titles(name: str, columns: Iterable[Column]) -> list[str]:
    pattern = _TITLES.get(name)
    return [c.title for c in columns if pattern and re.fullmatch(pattern, squash(c.names[-1]))][:3]


def sensor_kind(column: Column) -> str | None:
    """A kind that is wrongly told from the title does not pass: the unit must fit it."""
    by_unit = (kind for kind, quantity in SENSORS.items() if quantity.knows(column.unit or ""))
    by_title = (kind for kind, word in _KINDS.items() if re.search(word, squash(column.title)))
    return next(by_unit, None) or next(by_title, None)
