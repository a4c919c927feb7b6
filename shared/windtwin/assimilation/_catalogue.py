"""The inflow's past, as a catalogue of analogs: a mast's, the turbine's own, or a stand-in."""

import math
from dataclasses import dataclass, field
from functools import cache, cached_property, lru_cache
from itertools import accumulate

import numpy as np

from windtwin.assimilation._analog import AnalogIndex, analog_forecast, outcomes
from windtwin.assimilation._state import SHEAR_MEAN, SHEAR_SPREAD
from windtwin.climate._hindcast import InflowRecord
from windtwin.core.arrays import Floats, Ints, Mask, Packed
from windtwin.core.messages import CatalogueSource
from windtwin.core.time import DAY, WINDOW
from windtwin.farm.schema import Operator

#: Below this a cup stalls, and the logarithm of its reading is noise.
CALM_M_S = 1.0
#: Two weeks. Fewer steps hold too few kinds of weather.
ENOUGH_STEPS = 2000
HISTORY_DAYS = 45

#: A sensor that repeats itself for an hour is iced or dead.
_STUCK_WINDOWS = 6
_STEP_NEIGHBOURS = 100
#: Members this close, in the catalogue's deviations, share their analogs, which spread wider.
_CELL = 0.3
#: Adjacent windows share most of their next hours, so these hold far fewer separate stories.
_PATH_NEIGHBOURS = 400
#: Whatever its analogs say, the shear across a rotor is not known better than this.
_LEAST_SHEAR_SPREAD = 0.02
_SYNTHETIC_STEPS = 20_000


@dataclass
class History:
    """A turbine's own SCADA wind, on the latest days that had any. This is a stored format."""

    starts: Packed = field(default_factory=lambda: np.empty(0, np.int64))
    wind: Packed = field(default_factory=lambda: np.empty(0, np.float32))
    #: NaN where SCADA has none.
    std: Packed = field(default_factory=lambda: np.empty(0, np.float32))

    def add(self, starts: Ints, wind: Floats, std: Floats) -> None:
        """`starts` are those of windows. A late one takes its place, and the first value wins."""
        known = len(self.starts)
        self.starts = np.concatenate([self.starts, starts], dtype=np.int64)
        self.wind = np.concatenate([self.wind, wind], dtype=np.float32)
        self.std = np.concatenate([self.std, std], dtype=np.float32)
        if (np.diff(self.starts[max(known - 1, 0) :]) <= 0).any():
            self._keep(np.unique(self.starts, return_index=True)[1])
        # Whole days go at once, and the day in progress is extra, so that adding its rows leaves
        # its catalogue as it was.
        self._keep(_latest_days(self.starts, HISTORY_DAYS + 1))

    def _keep(self, rows: slice | Ints) -> None:
        self.starts, self.wind, self.std = self.starts[rows], self.wind[rows], self.std[rows]


def _latest_days(starts: Ints, days: int) -> slice:
    firsts = np.flatnonzero(np.diff(starts // DAY)) + 1
    return slice(int(firsts[-days]) if len(firsts) >= days else 0, len(starts))


class Catalogue:
    """States are rows of ln mean wind, ln deviation and shear exponent, at hub height."""

    def __init__(self, source: CatalogueSource, starts: Ints, inflow: Floats) -> None:
        self.source = source
        self._starts, self._inflow = starts, inflow
        paired = np.flatnonzero(np.diff(starts) == WINDOW)
        self._analogs, self._successors = (inflow.take(paired + n, axis=0) for n in (0, 1))
        self.steps = len(paired)
        self._origins: dict[tuple[int, int], tuple[Ints, AnalogIndex] | None] = {}

    @cached_property
    def _by_state(self) -> AnalogIndex:
        return AnalogIndex(self._analogs)

    @cached_property
    def _by_wind(self) -> AnalogIndex:
        return AnalogIndex(self._inflow[:, :2])

    def step(self, states: Floats, noise: Floats, operator: Operator) -> Floats:
        """(members, 3), one window on. `noise` is unit normal, of the same shape."""
        pairs, index = (self._analogs, self._successors), self._by_state
        return analog_forecast(states, *pairs, noise, _STEP_NEIGHBOURS, operator, index, _CELL)

    def shear_given(self, states: Floats, noise: Floats) -> Floats:
        """Each member's shear, from its first two states alone. `noise` is (members,)."""
        if self.source != "mast":
            return SHEAR_MEAN + SHEAR_SPREAD * noise
        rows, weight = self._by_wind.nearest(states[:, :2], _STEP_NEIGHBOURS)
        shear = self._inflow[rows, 2]
        mean = (weight * shear).sum(axis=1)
        spread = np.sqrt((weight * (shear - mean[:, None]) ** 2).sum(axis=1))
        return mean + np.maximum(spread, _LEAST_SHEAR_SPREAD) * noise

    def paths(self, state: Floats, windows: int, operator: Operator) -> tuple[Floats, Floats]:
        """What followed the analogs of one state, (analogs, windows, states), and their weights.

        `state` may be only the first one or two of the three. A catalogue with too few whole
        stretches of that length leaves the answer to the synthetic one.
        """
        if (found := self._origins_for(windows, len(state))) is None:
            return _synthetic().paths(state, windows, operator)
        origins, index = found
        rows, weight = index.nearest(state[None], _PATH_NEIGHBOURS)
        first = origins[rows[0]]
        times = self._starts[first, None] + WINDOW * np.arange(windows + 1)
        # Calms and short gaps are bridged. Without the paths that hold one, light winds would
        # always seem about to rise.
        columns = self._inflow.T[: len(state)]
        path = np.stack([np.interp(times, self._starts, column).T for column in columns], axis=1)
        scale = index.scale[:, None]
        later = outcomes(state / index.scale, path / scale, weight[0], operator) * scale
        return np.ascontiguousarray(later.transpose(2, 0, 1)), weight[0]

    def source_of_paths(self, windows: int) -> CatalogueSource:
        return "synthetic" if self._origins_for(windows, 2) is None else self.source

    def _origins_for(self, windows: int, states: int) -> tuple[Ints, AnalogIndex] | None:
        """The rows after which at least half of the next `windows` are known."""
        if (windows, states) not in self._origins:
            ends = np.searchsorted(self._starts, self._starts + windows * WINDOW, side="right")
            rows = np.flatnonzero(ends - np.arange(len(ends)) > windows / 2 + 0.5)
            enough = len(rows) >= ENOUGH_STEPS
            found = (rows, AnalogIndex(self._inflow[rows, :states])) if enough else None
            self._origins[windows, states] = found
        return self._origins[windows, states]


def catalogue_for(
    mast: InflowRecord | None, history: History, hub_height_m: float, now: int
) -> Catalogue:
    """The mast's; or that of the history before the UTC day of `now`; or the synthetic one."""
    if mast is not None:
        return _of_mast(mast, hub_height_m)
    past = history.starts[: np.searchsorted(history.starts, now - now % DAY)]
    if len(past) <= ENOUGH_STEPS:
        return _synthetic()
    rows = _latest_days(past, HISTORY_DAYS)
    # The cache's key is the data itself, so that a restart cannot change a result.
    return _of_history(*(c[rows].tobytes() for c in (history.starts, history.wind, history.std)))


@lru_cache(maxsize=16)
def _of_mast(mast: InflowRecord, hub_height_m: float) -> Catalogue:
    """The mean follows each window's own profile. The deviation is the same at every height, as
    in IEC 61400-1."""
    inflow = mast.inflow.copy()
    inflow[:, 0] += inflow[:, 2] * math.log(hub_height_m / mast.height_m)
    return Catalogue("mast", mast.starts, inflow)


@lru_cache(maxsize=32)
def _of_history(packed_starts: bytes, packed_wind: bytes, packed_std: bytes) -> Catalogue:
    starts = np.frombuffer(packed_starts, np.int64)
    wind, std = (np.frombuffer(c, np.float32).astype(np.float64) for c in (packed_wind, packed_std))
    windy = moving(wind) & (wind >= CALM_M_S)
    # Real and stand-in deviations are never mixed: each change between them would pass for a gust.
    for rows, has_std in ((windy & moving(std) & (std > 0), True), (windy, False)):
        if np.count_nonzero(np.diff(starts[rows]) == WINDOW) >= ENOUGH_STEPS:
            inflow = _with_usual_turbulence_and_shear(wind[rows])
            if has_std:
                inflow[:, 1] = np.log(std[rows])
            return Catalogue("history", starts[rows], inflow)
    return _synthetic()


def moving(values: Floats) -> Mask:
    """Where a sensor's readings are neither missing nor stuck."""
    run = np.cumsum(values != np.roll(values, 1))
    return np.isfinite(values) & (np.bincount(run)[run] < _STUCK_WINDOWS)


@cache
def _synthetic() -> Catalogue:
    """Rayleigh winds with a mean of 8 m/s, as the length of a vector that changes over 40 hours,
    times 11 % of quicker change. Sizes and times here and below are round figures from a winter and
    spring at an 80 m mast on land."""
    east, north = (_autoregression(seed, minutes=2400) for seed in (0, 1))
    wind = 6.4 * np.hypot(east, north) * np.exp(0.11 * _autoregression(2, minutes=30))
    rows = np.flatnonzero(wind >= CALM_M_S)
    return Catalogue("synthetic", rows * WINDOW, _with_usual_turbulence_and_shear(wind[rows]))


def _with_usual_turbulence_and_shear(wind: Floats) -> Floats:
    """About the mean of IEC 61400-1's normal turbulence in category C, and the prior's shear."""
    gustiness = 0.25 * _autoregression(3, minutes=360) + 0.18 * _autoregression(4, minutes=7)
    profile = 0.8 * _autoregression(5, minutes=360) + 0.6 * _autoregression(6, minutes=20)
    deviation = np.log(0.12 * (0.75 * wind + 3.8)) + gustiness[: len(wind)]
    shear = SHEAR_MEAN + SHEAR_SPREAD * profile[: len(wind)]
    return np.column_stack([np.log(wind), deviation, shear])


@cache
def _autoregression(seed: int, minutes: float) -> Floats:
    """Of first order, with zero mean, unit variance and that correlation time."""
    shocks = np.random.default_rng(seed).standard_normal(_SYNTHETIC_STEPS)
    kept = math.exp(-10 / minutes)
    series = np.array(list(accumulate(shocks.tolist(), lambda last, shock: kept * last + shock)))
    return (series - series.mean()) / series.std()
