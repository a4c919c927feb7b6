"""The fore-aft response in time to a gust or a loss of the grid (HIPERWIND D4.2, section 5.1)."""

import math
from dataclasses import dataclass, fields

import numpy as np

from windtwin.core.arrays import Complexes, Floats
from windtwin.studies.design import _controller
from windtwin.studies.design._controller import controller_for, steady_states
from windtwin.turbine import _waves
from windtwin.turbine._conditions import USUAL_SHEAR
from windtwin.turbine._loads import tower_drag_per_wind
from windtwin.turbine._rotor_table import RotorTable, generic_table
from windtwin.turbine._structure import Parameters
from windtwin.turbine._transients import PITCH, SPEED, STEP_S, THRUST, machine_of, moments_per_row
from windtwin.turbine._turbine import Turbine
from windtwin.turbine._wind import ALONG, LOWEST_HZ, Wind, at_point, decays, log_shares, over_disc

#: Zero is the middle of the gust. The start has died away by the time that peaks are watched.
TIMES_S = np.arange(-475, 325) * STEP_S
WATCHED = slice(250, None)

_PERIOD = 1280
_LINES_HZ = np.arange(1, 65) / (_PERIOD * STEP_S)
#: The standard normals that make one event's turbulence and waves.
PHASES = 4 * len(_LINES_HZ)
_FADE_IN = np.sin(np.minimum((TIMES_S - TIMES_S[0]) / 10, 1) * math.pi / 2) ** 2
_STRIPS, _EVENTS_AT_ONCE = 40, 32
_STEADY_WINDS = np.arange(1.0, 60.0, 0.1)


@dataclass(frozen=True, eq=False)
class Events:
    """One entry an event, in SI."""

    #: The mean over the rotor in the minute or two round the event, before the gust.
    wind_speed: Floats
    #: At a point, over ten minutes.
    wind_speed_std: Floats
    hs: Floats
    tp: Floats
    #: The gust's highest acceleration, which is zero if there is none, and its rise time.
    acceleration: Floats
    rise_s: Floats
    #: Infinite where the grid holds.
    loss_s: Floats

    def __len__(self) -> int:
        return len(self.wind_speed)

    def __getitem__(self, rows: slice) -> "Events":
        return Events(*(getattr(self, field.name)[rows] for field in fields(self)))

    @property
    def gust_m_s(self) -> Floats:
        return 2 * self.acceleration * self.rise_s / math.pi

    def smooth_wind(self) -> Floats:
        """Equation 5.2, without the turbulence, at TIMES_S."""
        rise = (1 + np.tanh(math.pi / self.rise_s[:, None] * TIMES_S)) / 2
        return self.wind_speed[:, None] + self.gust_m_s[:, None] * rise


@dataclass(frozen=True, eq=False)
class History:
    """(events, steps), and (events, welds, steps) for the moment, which is positive downwind."""

    wind_m_s: Floats
    speed_rad_s: Floats
    pitch_deg: Floats
    thrust_n: Floats
    moment_nm: Floats


class Transient:
    def __init__(self, turbine: Turbine, table: RotorTable | None = None) -> None:
        self.turbine, rotor = turbine, turbine.model.rotor
        generic = generic_table(rotor)
        self.table = table = table.continued_by(generic) if table else generic
        self.controller = controller_for(rotor, table)
        self._steady = self.steady(_STEADY_WINDS)[:2]
        self._modes = modes = turbine.modes(Parameters())[0]
        self._welds_m = np.array([weld.elevation_m for weld in turbine.welds])
        self._machine = machine_of(rotor, table, modes)
        self._moments = moments_per_row(modes, rotor.hub_height_m, self._welds_m)
        self._drag, self._wave = self._per_wind_squared(), self._per_wave()

    def steady(self, wind: Floats) -> tuple[Floats, Floats, Floats]:
        return steady_states(self.turbine.model.rotor, self.table, self.controller, wind)

    def peak_moments(self, events: Events, phases: Floats) -> Floats:
        """The largest either way, (events, welds)."""
        batches = (slice(i, i + _EVENTS_AT_ONCE) for i in range(0, len(events), _EVENTS_AT_ONCE))
        parts = (self.simulate(events[rows], phases[rows]).moment_nm for rows in batches)
        return np.concatenate([np.abs(part[..., WATCHED]).max(axis=-1) for part in parts])

    def simulate(self, events: Events, phases: Floats) -> History:
        """`phases` is (events, PHASES). The waves run with the wind."""
        of_wind, of_waves = np.hsplit(phases, 2)
        quick = _disc_spectrum(self.turbine, events.wind_speed, events.wind_speed_std, _LINES_HZ)
        wind = events.smooth_wind() + _series(_amplitudes(quick, of_wind))
        waves: Floats | float = 0.0
        if self._wave is not None:
            sea = _waves.jonswap(_LINES_HZ, events.hs, events.tp)
            waves = _series(_amplitudes(sea, of_waves)[:, None] * self._wave)
        return self.respond(wind, events.loss_s - TIMES_S[0], waves)

    def respond(self, wind: Floats, lost_s: Floats, waves: Floats | float = 0.0) -> History:
        """To winds of (events, steps), from a steady start. `lost_s` counts from that start."""
        applied = self._drag[:, None] * wind[:, None] ** 2 + waves
        start = np.column_stack([np.interp(wind[:, 0], _STEADY_WINDS, x) for x in self._steady])
        forces = np.ascontiguousarray(applied[:, :2])
        states = _controller.run(self._machine, self.controller, start, wind, forces, lost_s)
        moments = applied[:, 2:] + self._moments @ states[:, THRUST:]
        rotor = (states[:, row] for row in (SPEED, PITCH, THRUST))
        return History(wind, next(rotor), next(rotor), next(rotor), moments)

    def _effects(self, heights_m: Floats) -> Floats:
        """Of a unit force at each height: on the two modes, and then as a moment at each weld."""
        levers = self._modes.levers(heights_m, self._welds_m)
        return np.vstack([self._modes.shape_at(heights_m), levers])

    def _strips(self, low_m: float, high_m: float) -> tuple[Floats, Floats, Floats]:
        """Heights, diameters, and the effects of 1 N/m on each."""
        length = (high_m - low_m) / _STRIPS
        heights = low_m + length * (np.arange(_STRIPS) + 0.5)
        model = self.turbine.model
        diameters = [model.section_at(z)[0] for z in heights] + 2 * model.growth_at(heights)[0]
        return heights, diameters, length * self._effects(heights)

    def _per_wind_squared(self) -> Floats:
        model = self.turbine.model
        heights, diameters, effects = self._strips(*(model.tower[i].elevation_m for i in (0, -1)))
        profile = (heights / model.rotor.hub_height_m) ** USUAL_SHEAR
        return effects @ (tower_drag_per_wind(profile) * diameters / 2)

    def _per_wave(self) -> Complexes | None:
        """Inertia alone, which in the seas of a producing turbine far outweighs drag."""
        model = self.turbine.model
        if not (depth := model.water_depth_m):
            return None
        heights, diameters, effects = self._strips(-depth, 0.0)
        water = _waves.water_velocity(_LINES_HZ, heights, depth)
        return effects @ _waves.inertia_load(_LINES_HZ, water, diameters, depth, model.diffraction)


def slow_deviation(turbine: Turbine, wind: Floats, std: Floats) -> Floats:
    """Of the wind over the rotor, from the turbulence that is too slow to show within an event."""
    edges = np.linspace(LOWEST_HZ, _LINES_HZ[0] / 2, 5)
    spectrum = _disc_spectrum(turbine, wind, std, (edges[1:] + edges[:-1]) / 2)
    return np.sqrt(spectrum @ np.diff(edges))


def _disc_spectrum(turbine: Turbine, wind: Floats, std: Floats, frequency_hz: Floats) -> Floats:
    hub_m, hz = float(turbine.model.rotor.hub_height_m), np.ascontiguousarray(frequency_hz)
    winds = (Wind(float(u), float(s), hub_m) for u, s in np.broadcast(wind, std))
    radius, mean = turbine.rotor.radius_m, log_shares(0)
    return np.concatenate(
        [over_disc(at_point(each, hz, ALONG), decays(each, hz, radius), mean) for each in winds]
    )


def _amplitudes(spectrum: Floats, normals: Floats) -> Complexes:
    real, imaginary = np.hsplit(normals, 2)
    return np.sqrt(spectrum * _LINES_HZ[0]) / 2 * (real + 1j * imaginary)


def _series(amplitudes: Complexes) -> Floats:
    with_mean = np.insert(amplitudes, 0, 0, axis=-1)
    return np.fft.irfft(with_mean, _PERIOD, norm="forward")[..., : len(TIMES_S)] * _FADE_IN
