"""Dates, numbers and time zones as people write them."""

import re
import unicodedata
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from windtwin.core.errors import InputError

#: A date of three numbers whose first two may be the day and the month in either order.
TWO_WAY = r"(\d\d?)([-/. ]) ?(\d\d?)[-/. ] ?(\d{4}|\d\d)"
#: In English, German, French, Spanish, Italian, Dutch and the Scandinavian languages.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari",
    "february februar fevrier febrero febbraio februari",
    "march marz maerz mrz mars marzo maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio mei maj",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto augustus augusti",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre desember",
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,]*\s+")
_OFFSET = re.compile(r"(?:utc|gmt|z)? ?(?:([-+]) ?([01]?\d)(?::?([0-5]\d))?)?")
SPACERS = "' \xa0\u202f\u2019"


def read_date(text: str, day_first: bool | None) -> date | None:
    """None if it is no date. Without `day_first`, 04/03/2026 is none."""
    if len(text) > 60:
        return None
    plain = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    plain = re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", _WEEKDAY.sub("", plain.lower()))
    words = re.findall(r"[0-9]+|[^-/.,\s0-9年月日]+", plain)
    if len(words) == 1 and len(words[0]) == 8:
        words = [words[0][:4], words[0][4:6], words[0][6:]]
    try:
        return _date(words, day_first)
    except (ValueError, OverflowError):
        return None


def _date(words: list[str], day_first: bool | None) -> date | None:
    first, second, third = words
    if len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first.isalpha() or (second.isdigit() and day_first is False):
        month, day, year = words
    elif second.isalpha() or day_first or int(first) == int(second):
        day, month, year = words
    else:
        return None
    if len(year) not in (2, 4):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    return date(century + int(year), _month(month), int(day))


def _month(word: str) -> int:
    if not word.isalpha():
        return int(word)
    (month,) = {
        number
        for number, names in enumerate(_MONTH_NAMES, 1)
        if len(word) >= 3 and f" {word}" in f" {names}"
    }
    return month


def two_way_dates(dates: Iterable[str]) -> list[re.Match[str]]:
    return [found for text in dates if (found := re.fullmatch(TWO_WAY, text))]


def shows_day_first(dates: Iterable[str]) -> bool | None:
    """None if the dates can be read both ways. With dots, the day comes first by custom."""
    two_way = two_way_dates(dates)
    # In 13/03/26 the year may come first as well.
    days = sum(int(found[1]) > 12 and len(found[4]) == 4 for found in two_way)
    months = sum(int(found[1]) <= 12 < int(found[3]) for found in two_way)
    if days != months:
        return days > months
    return True if any(found[2] == "." for found in two_way) else None


def plain_number(text: str) -> str:
    """A number that stands alone, with a decimal point and without thousands marks."""
    signed = re.sub("^[\u2212\u2013]", "-", text.strip())
    if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", signed):
        raise InputError(
            f"The comma in '{text}' may mark decimals or thousands. "
            f"Write {signed.replace(',', '.')} or {signed.replace(',', '')}."
        )
    for thousands, decimal in (",.", ".,"):
        marks = f"[{thousands}{SPACERS}]"
        if re.fullmatch(rf"[-+]?([1-9]\d{{0,2}}({marks}\d{{3}})+|\d*)([{decimal}]\d+)?", signed):
            return re.sub(marks, "", signed).replace(",", ".")
    return signed.replace(",", ".")


def zone_named(text: str) -> str | None:
    """A zone's name in its proper case, or a fixed offset such as UTC+01:00."""
    name = text.strip().casefold().removeprefix("etc/utc") or "utc"
    if not text.strip():
        return None
    if offset := _OFFSET.fullmatch(name):
        hours, minutes = int(offset[2] or 0), int(offset[3] or 0)
        return f"UTC{offset[1]}{hours:02}:{minutes:02}" if hours or minutes else "UTC"
    return _zones().get(name.replace(" ", "_"))


def fixed_offset_minutes(zone: str) -> int | None:
    """Of a zone that `zone_named` gave, if its clocks never change."""
    if offset := _OFFSET.fullmatch(zone.casefold()):
        return (int(offset[2] or 0) * 60 + int(offset[3] or 0)) * (-1 if offset[1] == "-" else 1)
    return None


def are_one_clock(first: str, second: str) -> bool:
    """Whether two zones that `zone_named` gave agree in winter and in summer."""
    moments = datetime(2025, 1, 15), datetime(2025, 7, 15)
    return all(_offset(first, moment) == _offset(second, moment) for moment in moments)


def _offset(zone: str, moment: datetime) -> timedelta | None:
    minutes = fixed_offset_minutes(zone)
    return ZoneInfo(zone).utcoffset(moment) if minutes is None else timedelta(minutes=minutes)


@cache
def _zones() -> dict[str, str]:
    # Two names in the system's list are no places, and mean what this machine is set to.
    return {name.casefold(): name for name in available_timezones() - {"localtime", "Factory"}}


#: Only a pair round a whole key or value: an apostrophe within a name is part of it.
SMART_QUOTES = re.compile(
    r"(^|[:,-][ \t]|[\[{,])([ \t]{0,80})"
    r"(?:[\u201c-\u201e]([^\u201c-\u201e\n]{0,500})[\u201c\u201d]"
    r"|[\u2018-\u201a]([^\u2018-\u201a\n]{0,500})[\u2018\u2019])"
    r"(?=[ \t]*(?:$|[,\]}#:]))",
    re.MULTILINE,
)


def unquoted(value: str) -> str:
    """Without the curly quotes and hard spaces round it, which YAML takes for part of a value."""
    found = SMART_QUOTES.fullmatch(bare := value.strip())
    return (found[3] or found[4] or "") if found and not found[1] else bare
