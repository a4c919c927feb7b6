"""The space in which load cases are chosen: where conditions lie, and how severe they are.

Damage is heavy-tailed, so cases spread as the hours are would mostly do none. They are spread as
the hours times a severity instead, and their weights undo that.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from windtwin.core.arrays import Floats, Ints
from windtwin.core.quantities import BEARINGS

#: Columns of equal length, by the names of METOCEAN.
Values = Mapping[str, Floats]

#: Of the circles of a bearing and of twice it. Opposite bearings load a tube much alike.
_RADII = (0.3, 0.7)
#: The severity of a calm, where the mean is about one. It keeps cases everywhere.
_CALM = 0.1
#: A guide's share of the severity, its size in deviations of a condition, and its most axes.
_GUIDED, _GUIDE_SIZE, _GUIDE_AXES = 0.75, 3.0, 4


@dataclass(frozen=True, eq=False)
class Placed:
    #: (rows, axes).
    points: Floats
    severity: Floats
    #: For each axis, a number that the axes of one circle, or of the guide, share.
    groups: Ints

    def __len__(self) -> int:
        return len(self.severity)

    def __getitem__(self, rows: Ints | slice) -> "Placed":
        return Placed(self.points[rows], self.severity[rows], self.groups)

    def joined(self, other: "Placed") -> "Placed":
        points = np.vstack([self.points, other.points])
        return Placed(points, np.append(self.severity, other.severity), self.groups)


class Space:
    """A `guide` is a cheap model's damage, (rows, outputs).

    Conditions in which it does like damage then lie near each other. It need not be right: it only
    steers where the cases go.
    """

    def __init__(self, site: Values, guide: Floats | None = None, cases: Values | None = None):
        """`cases` give the scale of what is steady at the site."""
        self._names = list(site)
        spread = {name: _spread(site[name]) or _spread((cases or site)[name]) for name in site}
        self._scales = {name: (site[name].mean(), spread[name] or 1.0) for name in site}
        self._usual = [term.mean() for term in _load_levels(site)]
        self._guide_means = None if guide is None or not guide.any() else guide.mean(axis=0)
        if guide is not None and self._guide_means is not None:
            shapes = self._relative(guide) / self._severity(site, guide)[:, None]
            variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(shapes.T)))
            size = _GUIDE_SIZE / np.sqrt(max(variances.sum(), 1e-6))
            self._guide_axes = axes[:, -_GUIDE_AXES:] * size

    def place(self, values: Values, guide: Floats | None = None) -> Placed:
        parts = [self._axes(name, values[name]) for name in self._names]
        if (across := _across(values)) is not None:
            parts.append(2 * across[:, None])
        severity = self._severity(values, guide)
        if guide is not None and self._guide_means is not None:
            parts.append(self._relative(guide) / severity[:, None] @ self._guide_axes)
        groups = np.repeat(np.arange(len(parts)), [part.shape[1] for part in parts])
        return Placed(np.hstack(parts), severity, groups)

    def _axes(self, name: str, values: Floats) -> Floats:
        if name in BEARINGS:
            turns = [r * np.exp(1j * k * np.radians(values)) for k, r in enumerate(_RADII, 1)]
            return np.column_stack([part for turn in turns for part in (turn.real, turn.imag)])
        centre, spread = self._scales[name]
        return (values[:, None] - centre) / spread

    def _severity(self, values: Values, guide: Floats | None) -> Floats:
        pairs = zip(_load_levels(values), self._usual, strict=True)
        terms = [term / usual for term, usual in pairs if usual > 0]
        load_level = np.mean(terms, axis=0) if terms else np.ones(len(values[self._names[0]]))
        severity = _CALM + (1 - _CALM) * load_level
        if guide is None or self._guide_means is None:
            return severity
        return (1 - _GUIDED) * severity + _GUIDED * self._relative(guide).mean(axis=1)

    def _relative(self, guide: Floats) -> Floats:
        assert self._guide_means is not None
        damaged = self._guide_means > 0
        return guide[:, damaged] / self._guide_means[damaged]


def _spread(values: Floats) -> float:
    return float(values.std()) if np.ptp(values) else 0.0


def _load_levels(values: Values) -> list[Floats]:
    """Cubes of loads, as damage is at the least: of the wind, of high waves, and of short ones.

    The tail of a wave spectrum, where a tower's mode lies, goes with hs / period^2. It rings the
    tower most when it comes across the wind.
    """
    terms = [values[name] ** 3 for name in ("wind_speed", "wind_speed_std") if name in values]
    hs, period = values.get("hs"), values.get("tp", values.get("tz"))
    if hs is None or period is None:
        return terms if hs is None else [*terms, hs**3]
    across = _across(values)
    undamped = 1.0 if across is None else 0.25 + across
    return [*terms, hs**3 / period**2, (hs / period**2) ** 3 * undamped]


def _across(values: Values) -> Floats | None:
    """From 0 to 1. Waves across the wind meet no damping from the rotor."""
    if not {"wind_direction", "wave_direction"} <= values.keys():
        return None
    return np.sin(np.radians(values["wave_direction"] - values["wind_direction"])) ** 2
