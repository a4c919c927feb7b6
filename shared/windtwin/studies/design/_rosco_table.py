"""A rotor's table of thrust and torque, from a file as ROSCO writes it."""

import math
import re
from pathlib import Path

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.core.text import open_text
from windtwin.turbine._rotor_table import RotorTable

_LARGEST_BYTES = 10**7
_PITCH, _RATIO = "Pitch angle vector", "TSR vector"
_THRUST, _TORQUE = "Thrust coefficient", "Torque coefficient"
_HEADINGS = (_PITCH, _RATIO, "Wind speed vector", "Power coefficient", _THRUST, _TORQUE)
#: What each axis must reach from, and to: a table in radians does not.
_SPANS = {_PITCH: (2.0, 10.0, "degrees"), _RATIO: (5.0, 8.0, "in tip-speed ratio")}

Rows = list[tuple[int, list[float]]]


def read_rotor_table(path: Path) -> RotorTable:
    blocks = _blocks(path)
    for heading in (_PITCH, _RATIO, _THRUST, _TORQUE):
        if not blocks.get(heading):
            raise InputError(
                f"{path} has no numbers under a line '# {heading}'. Give a table in ROSCO's "
                "format, such as Cp_Ct_Cq.NREL5MW.txt."
            )
    ratios, pitches = (_axis(path, name, blocks[name]) for name in (_RATIO, _PITCH))
    shape = len(ratios), len(pitches)
    thrust, torque = (_matrix(path, name, blocks[name], shape) for name in (_THRUST, _TORQUE))
    return RotorTable(ratios, pitches, thrust, torque)


def _blocks(path: Path) -> dict[str, Rows]:
    if not path.is_file():
        raise InputError(f"{path} is not a file. Check the path of the rotor table.")
    if path.stat().st_size > _LARGEST_BYTES:
        raise InputError(
            f"{path} is over 10 MB, the limit for a rotor table. Is it the right file?"
        )
    blocks: dict[str, Rows] = {}
    rows: Rows | None = None
    with open_text(path) as file:
        for number, line in enumerate(file, 1):
            text = line.replace('"', "").strip("\0\x1a\ufeff\xa0,; \t\n")
            words = " ".join(text.lstrip("#").casefold().split())
            if heading := next((h for h in _HEADINGS if words.startswith(h.casefold())), None):
                if heading in blocks:
                    raise InputError(f"{path}, line {number}: a second '{heading}'. Keep one.")
                rows = blocks[heading] = []
            elif text and not text.startswith("#") and rows is not None:
                rows.append((number, _numbers(path, number, text)))
    return blocks


def _numbers(path: Path, number: int, text: str) -> list[float]:
    """Commas part the cells, unless something else does and they are decimal marks."""
    text = text.partition("#")[0].replace("\u2212", "-").strip()
    if "." not in text and re.search(r"\d[;\s]+[-+\d]", text):
        text = text.replace(",", ".")
    values = []
    for cell in re.split(r"[,;\s]+", text):
        try:
            values.append(float(cell))
        except ValueError:
            values.append(math.nan)
        if not math.isfinite(values[-1]):
            raise InputError(
                f"{path}, line {number}: '{cell[:30]}' is not a number. Correct it, or start the "
                "line with # if it is a remark."
            )
    return values


def _axis(path: Path, name: str, rows: Rows) -> Floats:
    values = np.array([value for _, row in rows for value in row])
    first, last, unit = _SPANS[name]
    if (np.diff(values) <= 0).any() or values[0] > first or values[-1] < last:
        raise InputError(
            f"{path}, line {rows[0][0]}: the {name} must rise from {first:g} or less to {last:g} "
            f"or more {unit}. Check its order and its unit."
        )
    return values


def _matrix(path: Path, name: str, rows: Rows, shape: tuple[int, int]) -> Floats:
    for number, row in rows:
        if len(row) != shape[1]:
            raise InputError(
                f"{path}, line {number}: there are {len(row)} numbers. Give one for each of the "
                f"{shape[1]} pitch angles."
            )
        if (worst := max(map(abs, row))) > 100:
            raise InputError(f"{path}, line {number}: {worst:g} is no coefficient. Correct it.")
    if len(rows) != shape[0]:
        raise InputError(
            f"{path}, line {rows[-1][0]}: '{name}' ends after {len(rows)} rows. Give one for each "
            f"of the {shape[0]} tip-speed ratios."
        )
    return np.array([row for _, row in rows])
