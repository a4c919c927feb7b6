"""The draft's text. Names from the data are always quoted, so that they stay text."""

import glob
import re
from collections.abc import Iterable, Iterator

from windtwin.core.quantities import SCADA, SENSORS, WAVES
from windtwin.io._readers.parts import names_of
from windtwin.io._readers.sheets import Sheet
from windtwin.io._readers.table import Column
from windtwin.io.drafting._survey import Survey, likely_titles, sensor_kind
from windtwin.io.farm_file._document import TODO

_TOP = f"""\
# Drafted by 'windtwin init'. The data does not tell what is marked {TODO}, and no command takes
# this file until each is filled in. docs/reference/farm-file.md explains the keys.
name: {{name}}
site:
  iec_class: {TODO}  # from the type certificate: I, II or III, then A+, A, B or C; or S
  water_depth_m: {TODO}  # 0 on land
defaults:  # A turbine that differs takes the same keys.
  model:  # or a model file's path, or nrel-5mw-oc3, in place of these three
    rated_power_kw: {TODO}
    rotor_diameter_m: {TODO}
    hub_height_m: {TODO}
  commissioned: {TODO}  # YYYY-MM-DD; damage is counted from this day
  design_life_years: {TODO}
  # Without drawings and strain gauges, remove 'welds'. The tower's foot is then a weld of class D,
  # and for a model of three figures it is judged relative to its design.
  welds:
    tower_base:
      elevation_m: {TODO}  # above mean sea level, or above the ground on land
      diameter_m: {TODO}  # outer
      wall_mm: {TODO}
      curve: {TODO}  # such as dnv-2016/D/air or ec3-2005/80
      scf: {TODO}  # the stress concentration factor
turbines:"""
_QUESTIONS = {
    "turbine": "the id of the one turbine that all these files are of",
    "timezone": "of the logger's clock: UTC, UTC+01:00, or with summer time Europe/Berlin",
    "day_first": "true if 03/04/2026 is in April, false if in March",
    "stamp": "start or end: which end of its interval a row's time is",
    "rate_hz": "samples a second",
    "decimal": '"." or ","',
}
_SENSOR_KEYS = {
    "strain": ("weld", "heading_deg", "wall"),
    "acceleration": ("elevation_m", "axis"),
}
_SENSOR_HELP = {
    "strain": "unit: microstrain, strain or mm/m. weld: a name under 'welds'.\n"
    "heading_deg: the compass bearing from the tube's centre. wall: inner or outer.",
    "acceleration": "unit: m/s2, g, mg or mm/s2. axis: fore_aft or side_side, if it turns with\n"
    "the nacelle. If it is fixed to the tower, write heading_deg in place of axis.",
    "temperature": "unit: celsius, kelvin or fahrenheit.",
    None: "kind: strain, acceleration or temperature. Remove what is none of these.",
}
#: A month or a day, and any time after it. A shorter number may be a turbine's.
_DATE = re.compile(
    r"(?<![\dA-Za-z])(19|20)\d\d[-_.]?(0[1-9]|1[0-2])"
    r"([-_.]?[0-3]\d([-_T ]?[0-2]\d([-_.:]?[0-5]\d){1,2})?)?(?!\d)"
)
_QUOTED = re.compile(r'"(\\.|[^"\\])*"')
_MOST_TITLES = 40


def farm_lines(name: str, surveys: list[Survey]) -> Iterator[str]:
    yield from _TOP.format(name=_quoted(name)).split("\n")
    yield from _turbines(surveys)
    if entries := list(_sources(surveys)):
        yield from ("sources:", *entries)


def is_open(line: str) -> bool:
    return TODO in _QUOTED.sub("", line).partition("#")[0]


def turbines_of(surveys: list[Survey]) -> list[str]:
    """Letter case does not tell turbines apart."""
    names = [name for found in reversed(surveys) for name in found.turbines]
    return sorted({name.casefold(): name for name in names}.values())


def _quoted(text: str) -> str:
    def escaped(mark: str) -> str:
        # The loader tidies curly quotes.
        is_safe = mark.isprintable() and not "\u2018" <= mark <= "\u201f"
        return f"\\{mark}" if mark in '"\\' else mark if is_safe else f"\\U{ord(mark):08x}"

    return f'"{"".join(map(escaped, text.encode(errors="replace").decode()))}"'


def _listed(titles: Iterable[str], joint: str = ", ") -> str:
    return joint.join(map(_quoted, titles))


def _turbines(surveys: list[Survey]) -> Iterator[str]:
    names = turbines_of(surveys)
    for name in names:
        yield f"  - id: {_quoted(name)}"
        own = (s for s in surveys if name.casefold() in map(str.casefold, s.turbines))
        yield from _sensors(own)
    nameless = [s for s in surveys if s.stream != "waves" and not s.turbines]
    guesses = {name for s in nameless if s.maybe_turbines for name in s.maybe_turbines[1]}
    yield from (f"  - id: {TODO}  # perhaps {_quoted(n)}" for n in sorted(guesses - {*names}))
    signals = {tuple(s.others): s for s in reversed(nameless) if s.stream == "signals"}
    for found in reversed(signals.values()):
        yield f"  # The sensors of {_quoted(_pattern(found))} and its like. Give them to each"
        yield "  # turbine that has them."
        yield f"  - id: {TODO}"
        yield from _sensors([found])
    if not (names or guesses or signals):
        yield f"  - id: {TODO}  # one such line for each turbine"


def _sensors(surveys: Iterable[Survey]) -> Iterator[str]:
    columns = {_sensor_name(c).casefold(): c for s in surveys for c in _sensor_columns(s)}
    if columns:
        yield "    sensors:"
    for kind, help_ in _SENSOR_HELP.items():
        if alike := [column for column in columns.values() if sensor_kind(column) == kind]:
            yield from (f"      # {line}" for line in help_.split("\n"))
        for column in alike:
            unit = column.unit if kind and SENSORS[kind].knows(column.unit or "") else None
            keys = [f"kind: {kind or TODO}", f"unit: {_quoted(unit) if unit else TODO}"]
            keys += [f"{key}: {TODO}" for key in _SENSOR_KEYS.get(kind or "", ())]
            yield f"      {_quoted(_sensor_name(column))}: {{{', '.join(keys)}}}"


def _sensor_columns(found: Survey) -> list[Column]:
    return found.others if found.stream == "signals" else []


def _sensor_name(column: Column) -> str:
    """Without a unit in brackets. Other brackets may be all that tells two columns apart."""
    has_unit = any(quantity.knows(column.unit or "") for quantity in SENSORS.values())
    in_brackets = has_unit and not column.unit_below
    return re.sub(r"\s*[(\[][^()\[\]]*[)\]]\s*$", "", column.title) if in_brackets else column.title


def _pattern(found: Survey) -> str:
    """Later files differ from this one in their date."""
    path = found.path
    # A workbook's sheets may be of different turbines.
    name = names_of(path)[-1] if isinstance(path, Sheet) and path.parent.is_file() else path.name
    return _DATE.sub(lambda date: date[1] + re.sub(r"\d", "?", date[0][2:]), glob.escape(name))


def _sources(surveys: list[Survey]) -> Iterator[str]:
    groups: dict[str, list[Survey]] = {}
    for found in surveys:
        groups.setdefault(_pattern(found), []).append(found)
    for pattern, alike in groups.items():
        if lines := [*_columns(alike[0]), *_settings(alike)]:
            yield f"  - files: {_quoted(pattern)}"
            yield from (f"    {line}" for line in lines)


def _settings(alike: list[Survey]) -> Iterator[str]:
    first, asked = alike[0], {key for found in alike for key in found.questions}
    if "turbine" in asked and len({found.path.parent for found in alike}) > 1:
        yield "# Several folders hold such files. If they are of different turbines,"
        yield "# remove 'turbine' and give each to 'run' with its own --turbine."
    for key, help_ in _QUESTIONS.items():
        if key == "turbine" and key in asked and first.turbines:
            yield f"turbine: {_quoted(first.turbines[0])}"
        elif key in asked and not (key == "turbine" and first.maybe_turbines):
            yield f"{key}: {TODO}  # {help_}"
    if first.needs_start:
        yield "# There are no dates: give 'check' and 'run' the first sample's time with --start."


def _columns(found: Survey) -> Iterator[str]:
    lines = [f"time: {_quoted(found.time_title)}"] if found.time_title else []
    if found.maybe_turbines:
        lines.append(f"turbine: {TODO}  # perhaps {_quoted(found.maybe_turbines[0])}")
    wanted = list(_unmapped(found))
    if wanted:
        titles = _listed(column.title for column in found.others[:_MOST_TITLES])
        more = ", ..." * (len(found.others) > _MOST_TITLES)
        yield f"# Not known by name: {titles or 'none'}{more}"
        yield "# Remove a line that has no column. State other units so: units: {power: MW}"
    if lines or wanted:
        yield from ("columns:", *(f"  {line}" for line in (*lines, *wanted)))


def _unmapped(found: Survey) -> Iterator[str]:
    quantities = {"scada": SCADA, "waves": WAVES}.get(found.stream, {})
    for name, quantity in quantities.items():
        guesses = likely_titles(name, found.others)
        if name not in found.known and (guesses or name in ("wind_speed", "hs")):
            perhaps = f"; perhaps {_listed(guesses, ' or ')}" if guesses else ""
            yield f"{name}: {TODO}  # in {quantity.unit.replace('kw', 'kW')}{perhaps}"
