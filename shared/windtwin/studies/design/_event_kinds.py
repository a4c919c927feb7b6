"""The kinds of transient event, how often each comes, and their laws (D4.2, section 5.1)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from windtwin.climate._storms import WINDOWS_A_YEAR, StormClimate
from windtwin.core.arrays import Floats
from windtwin.core.time import WINDOW_S
from windtwin.reliability._methods.space import even_normals
from windtwin.studies.design._transient import Events, slow_deviation
from windtwin.turbine._turbine import Turbine

#: A loss of the grid this near a gust's middle is one event with it.
TOGETHER_S = 15.0

#: The logarithm of a window's highest acceleration in m/s2, filtered at 1/3 Hz (table 5.1).
_ACCELERATION_MEAN, _ACCELERATION_SPREAD = -0.08, 0.26
_RISE_SPREAD, _REFERENCE_GUST, _REFERENCE_ACCELERATION = 0.2, 6.0, 0.4
_CALMEST = 2.0
#: The centre and width of the law that candidates are drawn from, for the standard normals of:
#: wind, rise time, turbulence, acceleration, wave height, period, slow turbulence, time of loss.
_CENTRES = np.array([0.4, 1.0, 0.6, 0.5, 0.3, 0, 0, 0])
_WIDTHS = np.array([1.2, 1.4, 1.3, 1.2, 1.2, 1, 1, 1])
_OF_GUSTS, VARIABLES = [1, 3], len(_CENTRES)


@dataclass(frozen=True)
class Kind:
    name: str
    #: Events in a year of time, producing or not.
    per_year: float
    gust: bool
    loss: bool


def kinds(losses_a_year: float) -> tuple[Kind, ...]:
    """Every window has its worst gust. The grid is lost at any moment alike."""
    together = 2 * TOGETHER_S / WINDOW_S
    return (
        Kind("gust", WINDOWS_A_YEAR, gust=True, loss=False),
        Kind("grid_loss", losses_a_year * (1 - together), gust=False, loss=True),
        Kind("gust_and_grid_loss", losses_a_year * together, gust=True, loss=True),
    )


@dataclass(frozen=True, eq=False)
class Candidates:
    normals: Floats
    #: How many events of a year each stands for.
    per_year: Floats
    #: A row each: what the peak mostly depends on, at scales of about one.
    features: Floats


@dataclass(frozen=True, eq=False)
class EventLaw:
    turbine: Turbine
    storms: StormClimate
    kind: Kind

    def candidates(self, count: int, rng: np.random.Generator) -> Candidates:
        """They lean to the severe side of every variable."""
        centres, widths = _CENTRES.copy(), _WIDTHS.copy()
        if not self.kind.gust:
            centres[_OF_GUSTS], widths[_OF_GUSTS] = 0, 1
        even = even_normals(rng, 1, count, VARIABLES)[0]
        normals = centres + widths * even
        shares = widths.prod() * np.exp((even**2 - normals**2).sum(axis=1) / 2) / count
        return Candidates(normals, self.per_year * shares, self._features(self.events(normals)))

    @property
    def per_year(self) -> float:
        """Those that find the turbine producing."""
        rare, common = self._producing()
        return float(self.kind.per_year * self.storms.availability * (common - rare))

    def _producing(self) -> Floats:
        """The shares of the time that the wind is above cut-out, and above cut-in."""
        rotor = self.turbine.rotor
        return np.exp(-self.storms.rarity_of(np.array([rotor.cut_out, rotor.cut_in])))

    def events(self, normals: Floats) -> Events:
        """From standard normals, (events, VARIABLES)."""
        mean, rise, turbulence, gust, height, period, slow, timing = normals.T
        wind = self.storms.wind_of(-np.log(np.interp(ndtr(-mean), (0, 1), self._producing())))
        std, hs = self.storms.turbulence(wind, turbulence), self.storms.wave_height(wind, height)
        acceleration = np.exp(_ACCELERATION_MEAN + _ACCELERATION_SPREAD * gust)
        usual_rise = _REFERENCE_GUST / np.cbrt(_REFERENCE_ACCELERATION**3 + acceleration**3)
        loss_s = TOGETHER_S * (2 * ndtr(timing) - 1) * self.kind.gust
        return Events(
            wind_speed=np.maximum(wind + slow * slow_deviation(self.turbine, wind, std), _CALMEST),
            wind_speed_std=std,
            hs=hs,
            tp=self.storms.peak_period(hs, period),
            acceleration=acceleration * self.kind.gust,
            rise_s=usual_rise * np.exp(_RISE_SPREAD**2 + _RISE_SPREAD * rise),  # Equation 5.3.
            loss_s=loss_s if self.kind.loss else np.full_like(wind, np.inf),
        )

    def _features(self, events: Events) -> Floats:
        columns = [3 * np.log(events.wind_speed), events.wind_speed_std]
        if self.storms.water_depth_m:
            columns += [events.hs / 1.5, 2 * np.log(events.tp)]
        if self.kind.gust:
            columns += [3 * np.log(events.gust_m_s), 3 * np.log(events.acceleration)]
        if self.kind.gust and self.kind.loss:
            columns.append(events.loss_s / 6)
        return np.column_stack(columns)
