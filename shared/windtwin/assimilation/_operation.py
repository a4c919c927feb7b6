"""From what windows report to the turbine's operation, and the model's conditions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from windtwin.assimilation._inflow import air_density, turbulence_within
from windtwin.core.arrays import Floats, Mask, filled
from windtwin.core.estimates import Change
from windtwin.core.messages import RUNNING, Event, Operation, Scada, SeaState
from windtwin.core.time import WINDOW
from windtwin.farm.assets import Asset
from windtwin.turbine._conditions import FEATHERED_DEG, Conditions
from windtwin.turbine._rotor import RotorCurves
from windtwin.turbine._wind import AIR_DENSITY


class _Logged(NamedTuple):
    """One entry a window. What is missing is NaN."""

    wind_speed: Floats
    wind_speed_std: Floats
    wind_direction: Floats
    yaw: Floats
    pitch: Floats
    power: Floats
    rotor_speed: Floats
    air_temperature: Floats
    air_pressure: Floats
    air_density: Floats
    power_limit: Floats
    power_min: Floats
    power_max: Floats
    power_std: Floats
    rotor_speed_min: Floats
    pitch_max: Floats
    stopped: Floats


class Running(NamedTuple):
    """How the rotor ran, one entry a window."""

    #: Of the window, spent producing.
    share: Floats
    #: Whether a log or the window's extremes bear out that it stood for the rest.
    shown: Mask
    #: Whether it turned for longer than it produced, as it does while it runs up.
    ran_up: Mask


#: A rotor slower than this, in rpm, is held by its brake.
_STANDSTILL = 0.05
#: Pitch rises about with the root of the wind above rated. Beyond this margin, in degrees, the
#: blades were feathered for part of the time.
_PITCH_PER_ROOT, _PITCH_MARGIN = 6.2, 15.0
#: Shares of the curve's rotor speed: too slow whatever the pitch, and too fast to have stopped.
_SLOW, _AT_SPEED = 0.7, 0.9
_HARDLY = 0.1
#: A stop explains the power that is missing only if the blades were feathered for this share of it.
_FEATHERED_FOR = 0.4
#: A rotor that runs up has this much less of its power than of its speed.
_RUNNING_UP = 0.75
#: A log is wrong if it has a turbine mostly stand while that gives this share of its power.
_FULL_POWER = 0.9
#: Under this share of its free power, with this much more pitch in degrees, a turbine is held back.
_HELD_BACK, _HELD_PITCH = 0.85, 2.0
#: A logged limit over this share of rated power is none.
_NO_LIMIT = 0.97


def _working_pitch(rotor: RotorCurves, wind: Floats) -> Floats:
    return _PITCH_PER_ROOT * np.sqrt(np.maximum(wind - rotor.rated_wind, 0.0))


def _running(
    rotor: RotorCurves, logged: _Logged, wind: Floats, due_kw: Floats, rpm: Floats
) -> Running:
    """`due_kw` and `rpm` are what the curves give in that wind, under any logged limit."""
    pitch, power, speed = logged.pitch, logged.power, logged.rotor_speed
    working = _working_pitch(rotor, wind)
    feathered = (pitch - working) / (FEATHERED_DEG - working)
    pitched = pitch > working + _PITCH_MARGIN
    turning, giving = speed / rpm, power / np.maximum(due_kw, 1e-3)
    slowed = (turning < np.where(pitched, _AT_SPEED, _SLOW)) & ~(giving > _AT_SPEED)
    slowed &= ~(feathered < _FEATHERED_FOR * (1 - np.fmin(giving, turning)))
    share = np.where(slowed, turning, np.where(pitched & np.isnan(speed), 1 - feathered, 1.0))
    ran_up = (share < 1) & (giving < _RUNNING_UP * share)
    in_range = rotor.in_range(wind)
    stopped = (power <= 0) | (share < _HARDLY) | (~in_range & np.isnan(power) & (share < 1))
    stopped |= ~in_range & np.isnan(power) & np.isnan(speed)
    share = np.where(stopped, 0.0, share)

    shown = _stood_for_a_while(rotor, logged, wind, giving) & (power > 0)
    share = np.where(shown & (share % 1 == 0), np.clip(giving, _HARDLY, 1 - _HARDLY), share)
    stood = filled(logged.stopped, 0.0)
    belied = ((stood > 0.5) & (giving > _FULL_POWER)) | ((stood == 1) & (power > 0))
    in_log = (stood > 0) & ~belied
    share = np.where(in_log, np.where(power <= 0, 0.0, 1 - stood), share)
    return Running(share, shown | in_log, ran_up & ~in_log)


def _stood_for_a_while(rotor: RotorCurves, logged: _Logged, wind: Floats, giving: Floats) -> Mask:
    """From the extremes and the deviation. Pitch and speed overrule the power, which a lull or a
    limit can take to nothing too."""
    slowest, rated_kw = rotor.speed_range_rpm[0], rotor.rated_power_kw
    on_and_off = rated_kw * np.sqrt(np.clip(giving * (1 - giving), 0.0, None))
    switched = (wind > rotor.rated_wind + 3) & (giving < _FULL_POWER)
    switched &= logged.power_std > 0.8 * on_and_off
    stood = (logged.power_min <= 0) & ~(logged.power_max < 0.02 * rated_kw) | switched
    stood &= ~(logged.pitch_max < 30) & ~(logged.rotor_speed_min > _SLOW * slowest)
    return stood | (logged.pitch_max > 60) | (logged.rotor_speed_min < 0.25 * slowest)


def _held_to(
    rotor: RotorCurves, logged: _Logged, wind: Floats, std: Floats, free: Floats
) -> Floats:
    """The limit that explains the power, over rated. It is 1 where none is needed.

    Below rated wind the pitch must agree, since ice or an anemometer's error also lose power.
    """
    power, limits = logged.power, np.ones(len(wind))
    gives_less = (power > 0) & (power < _HELD_BACK * free)
    is_pitched = logged.pitch > _working_pitch(rotor, wind) + _HELD_PITCH
    is_windy = (wind > rotor.rated_wind + 2) & np.isnan(logged.pitch) & (logged.rotor_speed > 0)
    if (held := gives_less & (is_pitched | is_windy)).any():
        limit = power[held]
        for _ in range(4):
            limit = (
                limit * power[held] / np.maximum(rotor.power_kw(wind[held], std[held], limit), 1)
            )
        limits[held] = np.minimum(limit / rotor.rated_power_kw, _NO_LIMIT)
    return limits


_ROTOR_RUNS: tuple[Operation, ...] = (*RUNNING, "starting")
#: After a longer gap, what the rotor did before says nothing.
_REMEMBERED = 3 * WINDOW


@dataclass
class Sequencer:
    """Names each window's operation, which for a start or a stop depends on the one before."""

    latest: Operation | None = None
    #: How many windows in a row were neither wholly running nor wholly stopped.
    partial: int = 0
    #: The start of the latest. None from a release that did not keep it.
    time: int | None = None

    def name(
        self, row: Scada, running: tuple[float, bool, bool], curtailed: bool, could_run: bool
    ) -> tuple[Operation, Event | None]:
        """And the start or stop that begins in it. `running` is its entry in `Running`."""
        (share, shown, ran_up), speed = running, row.rotor_speed
        is_recent = self.latest is not None and row.time - (self.time or row.time) <= _REMEMBERED
        ran = self.latest in _ROTOR_RUNS if is_recent else 0 < share < 1 and not ran_up
        self.partial = self.partial + 1 if 0 < share < 1 and not shown else 0
        if share == 0:
            still = could_run if speed is None else abs(speed) < _STANDSTILL
            self.latest = "parked" if still else "idling"
        elif self.partial > 2 or (share == 1 and curtailed):  # No stop lasts so long.
            self.latest = "curtailed"
        elif share == 1:
            self.latest = "producing"
        else:
            self.latest = "stopping" if ran or (row.emergency_stop and row.stopped) else "starting"
        self.time = row.time
        if self.latest == "stopping" or (ran and share == 0):
            return self.latest, "stop"
        starts = self.latest == "starting" or (is_recent and not ran and share == 1)
        return self.latest, "start" if starts else None


#: So far above rated wind, in m/s, a rotor that holds its power by pitching has over this pitch.
_WELL_ABOVE_RATED, _LEAST_PITCH_DEG = 4.0, 4.0
_ENOUGH_WINDOWS = 12


@dataclass
class PitchControl:
    """Whether the blades pitch in strong wind, as the model has them do."""

    #: Up for each such window in which they did not, and down for each in which they did.
    count: int = 0
    since: int | None = None
    #: At that time, as logged and as expected.
    pitch_deg: tuple[float, float] = (0.0, 0.0)

    def take(self, rotor: RotorCurves, row: Scada) -> None:
        if row.wind_speed < rotor.rated_wind + _WELL_ABOVE_RATED or row.pitch is None:
            return
        if (row.power or 0.0) < rotor.rated_power_kw / 2:
            return
        step = 1 if row.pitch < _LEAST_PITCH_DEG else -1
        self.count = min(max(self.count + step, 0), 2 * _ENOUGH_WINDOWS)
        if self.count == 0:
            self.since = None
        elif self.count == _ENOUGH_WINDOWS and self.since is None:
            expected = float(_working_pitch(rotor, np.array(row.wind_speed)))
            self.since, self.pitch_deg = row.time, (row.pitch, expected)

    def changes(self) -> tuple[Change, ...]:
        now, due = self.pitch_deg
        if self.since is None:
            return ()
        return (Change(kind="not_pitch_controlled", since=self.since, before=due, now=now),)


#: A rotor does not produce this far off the wind. The vane or the yaw encoder is wrong.
_MOST_MISALIGNED_DEG = 30.0
_SCADA = attrgetter(*_Logged._fields)
_SEA = attrgetter("hs", "tp", "wave_direction", "water_level")


def conditions_of(
    asset: Asset, scada: Sequence[Scada], seas: Sequence[SeaState | None]
) -> tuple[Conditions, Running]:
    """Each window's conditions while it produces, or else while it stands.

    What was not measured comes from the design climate or the rotor's curves.
    """
    rotor, climate = asset.turbine.rotor, asset.climate
    logged = _Logged(*np.array([*map(_SCADA, scada)], np.float64).T)
    at_sea = [_SEA(sea) if sea else (np.nan,) * 4 for sea in seas]
    hs, tp, wave_direction, tide = np.array(at_sea, np.float64).T
    wind, direction = logged.wind_speed, logged.wind_direction
    std = np.array([turbulence_of(rotor, row) for row in scada], np.float64)
    std, hs = filled(std, climate.turbulence(wind)), filled(hs, climate.wave_height(wind))
    density = air_density(logged.air_density, logged.air_pressure, logged.air_temperature)
    felt = wind * np.cbrt(density / AIR_DENSITY)
    free_kw, rpm = rotor.power_kw(felt, std), rotor.speed_rpm(felt, std)
    running = _running(rotor, logged, felt, np.fmin(free_kw, logged.power_limit), rpm)
    share, limit = running.share, logged.power_limit / rotor.rated_power_kw
    binds = (limit < _NO_LIMIT) & (logged.power_limit * _FULL_POWER < free_kw)
    # A limit that the power passes is another thing, or in another unit.
    binds &= ~(logged.power > 1.1 * logged.power_limit + 0.02 * rotor.rated_power_kw)
    limit = np.where(
        binds, limit, np.where(share == 1, _held_to(rotor, logged, felt, std, free_kw), 1)
    )
    usual_rpm, facing = np.where(share > 0, rpm, 0.0), filled(logged.yaw, direction)
    off_wind = (direction - logged.yaw + 180) % 360 - 180
    conditions = Conditions(
        wind_speed=wind,
        wind_speed_std=std,
        producing=share > 0,
        rotor_speed_rpm=np.where(share % 1 > 0, usual_rpm, filled(logged.rotor_speed, usual_rpm)),
        facing_deg=facing,
        hs=hs,
        tp=filled(tp, climate.peak_period(hs)),
        wave_offset_deg=filled(filled(wave_direction, direction) - facing, 0.0),
        misalignment_deg=np.where(np.abs(off_wind) <= _MOST_MISALIGNED_DEG, off_wind, 0.0),
        pitch_deg=np.clip(filled(logged.pitch, FEATHERED_DEG), 0.0, FEATHERED_DEG),
        power_limit=limit,
        air_density=density,
        tide_m=filled(tide, 0.0),
    )
    return conditions, running


def turbulence_of(rotor: RotorCurves, row: Scada) -> float | None:
    return turbulence_within(rotor, row) if row.wind_speed_std is None else row.wind_speed_std


def usual_conditions(asset: Asset, sea: SeaState | None) -> Conditions:
    """For a window with signals and no SCADA: producing, below rated wind."""
    guess = Scada(turbine=asset.id, time=0, wind_speed=0.8 * asset.turbine.rotor.rated_wind)
    return conditions_of(asset, [guess], [sea])[0]


def feathered(conditions: Conditions, rows: Mask) -> Conditions:
    """In those rows, the same weather on a rotor that has stopped."""
    return replace(
        conditions,
        producing=conditions.producing & ~rows,
        rotor_speed_rpm=np.where(rows, 0.0, conditions.rotor_speed_rpm),
        pitch_deg=np.where(rows, FEATHERED_DEG, conditions.pitch_deg),
    )


def with_inflow(conditions: Conditions, corrections: Floats) -> Conditions:
    """`corrections` is (windows, 3): logarithms of factors on wind and turbulence, then shear."""
    return replace(
        conditions,
        wind_speed=conditions.wind_speed * np.exp(corrections[:, 0]),
        wind_speed_std=conditions.wind_speed_std * np.exp(corrections[:, 1]),
        shear=corrections[:, 2],
    )
