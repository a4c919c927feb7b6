"""Simulated turbines that are not the filter's model, and what their loggers would send.

They share its equations, with other masses, curves and controllers. They also have what it lacks: a
tide, seasons and a frequency that follows the wind, short-crested seas, a 1P line from a rotor
whose speed wanders, tilting accelerometers, sensor gains, a noisy wind vane, and another, lopsided,
loss of power with yaw.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
from scipy.signal import lfilter

from validation.farms import farm_of
from windtwin.assimilation._motion import rotation, tilt_share
from windtwin.assimilation._spectra import SERIES_HZ, principal_spectra, welch
from windtwin.assimilation._state import imbalance_unit_kg_m
from windtwin.core.messages import Scada, SeaState, Series, Window
from windtwin.core.time import DAY, HOUR, WINDOW, WINDOW_S
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import Output
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

FIRST_DAY = 20_500 * DAY
_FARM = """
name: simulated
site: {iec_class: IIB, water_depth_m: 20}
defaults: {model: nrel-5mw-oc3, commissioned: 2025-01-01}
turbines:
  - id: turning
    sensors:
      X: {kind: acceleration, elevation_m: 87.6, axis: fore_aft, unit: m/s2}
      Y: {kind: acceleration, elevation_m: 87.6, axis: side_side, unit: m/s2}
  - id: fixed
    sensors:
      X: {kind: acceleration, elevation_m: 87.6, heading_deg: 20, unit: m/s2}
      Y: {kind: acceleration, elevation_m: 87.6, heading_deg: 110, unit: m/s2}
  - id: gauged
    sensors:
      A: &gauge {kind: strain, weld: tower_base, heading_deg: 0, wall: inner, unit: microstrain}
      B: {<<: *gauge, heading_deg: 120}
      C: {<<: *gauge, heading_deg: 240}
"""
_TIDE, _SEASONS = 0.004, 0.005
#: The first frequency in Hz by the wind, as measured on a turbine of Northwester 2.
_NORTHWESTER = (3, 7, 11, 14, 16, 18, 20, 23), (2198, 2195, 2193, 2201, 2216, 2233, 2244, 2258)


def with_the_wind(wind_speed):
    """The factor on the first frequency."""
    return np.interp(wind_speed, *_NORTHWESTER) / 2196


@cache
def farm():
    return farm_of(_FARM)


@dataclass(frozen=True)
class Truth:
    soil_stiffness: float
    tower_thickness: float
    damping: float
    rotor_imbalance_kg_m: float
    yaw_misalignment_deg: float


@dataclass(frozen=True)
class Record:
    window: Window
    #: The true wind over the logged one, the same for turbulence, and the shear.
    inflow: tuple[float, float, float]


class SimulatedTurbine:
    """`truth` may be replaced between days."""

    def __init__(self, seed, seasons=False):
        self.rng = rng = np.random.default_rng(seed)
        self.asset = list(farm().assets.values())[seed % 3]
        self.turbine = Turbine(_as_built(self.asset.turbine.model, rng), ())
        self.unit = imbalance_unit_kg_m(self.asset.turbine.model.rotor)
        self.truth = Truth(
            *np.exp(rng.normal(0, [0.25, 0.03, 0.4])).tolist(),
            rotor_imbalance_kg_m=self.unit * abs(rng.normal(0, 0.7)),
            yaw_misalignment_deg=rng.normal(0, 5),
        )
        self._seasons, self._season_phase = _SEASONS * seasons, rng.uniform(0, 2 * math.pi)
        self._biases, self._gain = rng.normal(0, [0.03, 0.1]), 1 + rng.normal(0, 0.03)
        self._yaw_exponent, self._memory = rng.uniform(1.7, 2.6), {}
        # The rotor's swirl makes the nacelle's power curve lean to one side, by this much a degree.
        self._lean = np.random.default_rng([seed, 1]).normal(0, 0.001)

    def start_in_a_storm(self):
        self._memory |= {"east": 3.2, "north": 1.0}

    @property
    def parameters(self):
        truth = self.truth
        return Parameters(truth.soil_stiffness, truth.tower_thickness, truth.damping)

    def lose_frequency(self, share):
        """Soften the soil until the first frequency has fallen by this share."""
        target = (1 - share) * self.turbine.frequencies_hz(self.parameters)[1]
        while self.turbine.frequencies_hz(self.parameters)[1] > target:
            self.truth = replace(self.truth, soil_stiffness=self.truth.soil_stiffness * 0.998)

    def _wander(self, name, hours):
        """A day of unit noise that goes on from the day before."""
        kept = math.exp(-1 / 6 / hours)
        last = self._memory.get(name, self.rng.normal())
        shocks = self.rng.normal(size=144) * math.sqrt(1 - kept**2)
        series = lfilter([1], [1, -kept], shocks, zi=[kept * last])[0]
        self._memory[name] = series[-1]
        return series

    def _weather(self):
        wander, rotor = self._wander, self.turbine.rotor
        wind = 7.2 * np.hypot(wander("east", 30), wander("north", 30)) + 0.5
        wind *= np.exp(0.06 * wander("gusts", 0.5))
        std = 0.1 * (0.75 * wind + 3.8) * np.exp(0.25 * wander("turbulence", 2))
        producing = (wind > 3.5) & (wind < 25) & (wander("faults", 8) < 1.7)
        hs = (0.55 + 0.0072 * wind**2) * np.exp(0.25 * wander("height", 10))
        logged_off = 4 * wander("yaw", 0.2)
        off = logged_off + self.truth.yaw_misalignment_deg
        conditions = Conditions(
            wind_speed=wind,
            wind_speed_std=std,
            producing=producing,
            rotor_speed_rpm=np.zeros(144),
            facing_deg=(240 + 70 * wander("direction", 30)) % 360,
            hs=hs,
            tp=4.7 * np.maximum(hs, 1.1) ** 0.4 * np.exp(0.15 * wander("period", 10)),
            wave_offset_deg=35 * wander("swell", 12),
            misalignment_deg=off * math.sqrt(self._yaw_exponent / 2),
            shear=0.14 + 0.09 * wander("shear", 4),
        )
        rpm = rotor.speed_rpm(rotor.felt_wind(conditions), std) * np.exp(0.005 * wander("rpm", 1))
        return replace(conditions, rotor_speed_rpm=np.where(producing, rpm, 0.3)), logged_off

    def day(self, number, signals=slice(None)) -> Iterator[Record]:
        """All windows of a day. Those in the slice have signals."""
        truth, logged_off = self._weather()
        wander, rotor = self._wander, self.turbine.rotor
        starts = FIRST_DAY + number * DAY + WINDOW * np.arange(144)
        errors = self._biases + np.column_stack(
            [0.03 * wander("anemometer", 0.15), 0.12 * wander("gustiness", 0.15)]
        )
        power = rotor.power_kw(rotor.felt_wind(truth), truth.wind_speed_std)
        power = np.minimum(
            power * np.exp(0.04 * wander("air", 3) + self._lean * logged_off), rotor.rated_power_kw
        )
        direction = (truth.facing_deg + logged_off + 1.5 * wander("vane", 0.05)) % 360
        rows = np.arange(144)[signals]
        series = dict(zip(rows.tolist(), self._motion(truth[rows], starts[rows]), strict=True))
        for row, start in enumerate(starts.tolist()):
            on, name = truth.producing[row], self.asset.id
            scada = Scada(
                turbine=name,
                time=start,
                wind_speed=truth.wind_speed[row] / math.exp(errors[row, 0]),
                wind_speed_std=truth.wind_speed_std[row] / math.exp(errors[row, 1]),
                wind_direction=direction[row],
                yaw=truth.facing_deg[row],
                power=power[row] if on else -10.0,
                rotor_speed=truth.rotor_speed_rpm[row],
            )
            sea = SeaState(
                turbine=name,
                time=start,
                hs=truth.hs[row],
                tp=truth.tp[row],
                wave_direction=truth.facing_deg[row] + truth.wave_offset_deg[row],
            )
            inflow = (*np.exp(errors[row]).tolist(), truth.shear[row])
            yield Record(self._window(scada, sea, series.get(row)), inflow)

    def _motion(self, truth, starts):
        """(windows, fore-aft and side-side, samples), at the turbine's own kind of sensor."""
        if not len(truth):
            return []
        gauged = self.asset.id == "gauged"
        output = Output("moment", 10) if gauged else Output("acceleration", 87.6)
        response = self.turbine.response(self.parameters, (output,))
        crests = [replace(truth, wave_offset_deg=truth.wave_offset_deg + by) for by in (-22, 22)]
        spectra = [response.spectra(crest) for crest in crests]
        planes = np.mean([(s.fore_aft[0], s.side_side[0]) for s in spectra], axis=0)
        hz = response.frequency_hz
        read = 1 + tilt_share(self.turbine.modes(self.parameters)[0], output, np.maximum(hz, 0.03))
        stretch = 1 + _TIDE * np.sin(2 * np.pi * starts / (12.42 * HOUR))
        stretch += self._seasons * np.sin(2 * np.pi * starts / (365 * DAY) + self._season_phase)
        stretch *= with_the_wind(truth.wind_speed) if self._seasons else 1.0
        logs = np.log(planes * read**2 + 1e-30).swapaxes(0, 1)
        density = np.exp(
            [
                [np.interp(SERIES_HZ / by, hz, plane) for plane in window]
                for window, by in zip(logs, stretch, strict=True)
            ]
        )
        draws = self.rng.normal(size=(*density.shape, 2)) @ [1, 1j]
        series = np.fft.irfft(draws * np.sqrt(density / WINDOW_S) / 2, norm="forward")
        series[:, 1] += self._one_p(truth, hz, response.per_side_force()[0] * read)
        noise = 2e4 if gauged else 0.002
        return series * self._gain + self.rng.normal(0, noise, series.shape)

    def _one_p(self, truth, hz, per_force):
        """The response follows the rotor's speed, which follows the gusts."""
        rotor, kept = self.turbine.rotor, math.exp(-0.2 / 40)
        shocks = self.rng.normal(size=(len(truth), 2, 3000)) * math.sqrt(1 - kept**2)
        gusts, hunting = lfilter([1], [1, -kept], shocks).swapaxes(0, 1)
        wind = truth.wind_speed[:, None] + 0.8 * truth.wind_speed_std[:, None] * gusts
        curve = self.turbine.model.rotor.curve
        rpm = np.interp(wind, [p.wind_m_s for p in curve], [p.speed_rpm for p in curve])
        rpm *= 1 + 0.02 * hunting * (wind > rotor.rated_wind)
        speed = rpm / rpm.mean(axis=1, keepdims=True) * truth.rotor_speed_rpm[:, None] / 60
        force = self.truth.rotor_imbalance_kg_m * (2 * np.pi * speed) ** 2
        # A sweep is too quick for the resonance to build up fully.
        gain = np.abs(np.interp(speed, hz, per_force))
        gain = np.minimum(gain, 3 * np.median(gain, axis=1, keepdims=True))
        return force * gain * np.sin(2 * np.pi * np.cumsum(speed, axis=1) / 5)

    def _window(self, scada, sea, motion):
        series, acceleration, bending = Series(), {}, {}
        if motion is not None and self.asset.id == "gauged":
            (weld,) = self.asset.turbine.welds
            series.bending[weld.name] = rotation(scada.yaw) @ motion * weld.mpa_per_nm
            bending[weld.name] = principal_spectra(welch(series.bending[weld.name]))
        elif motion is not None:
            axes = -rotation(scada.yaw - 20) @ motion if self.asset.id == "fixed" else motion
            series.acceleration = {"X": axes[:1], "Y": axes[1:]}
            acceleration = dict(zip("XY", np.einsum("aaf->af", welch(axes)), strict=True))
        return Window(
            turbine=scada.turbine,
            number=1,
            start=scada.time,
            revision=0,
            scada=scada,
            sea=sea,
            measured={},
            acceleration=acceleration,
            bending=bending,
            series=series,
            measured_total={},
            sealed_before=scada.time,
        )


def _as_built(model, rng):
    def off(value, share):
        return value * math.exp(rng.normal(0, share))

    power, thrust, speed = np.exp(rng.normal(0, [0.04, 0.08, 0.015]))
    curve = tuple(
        point.model_copy(
            update={
                "power_kw": min(point.power_kw * power, 5000) if point.power_kw < 4990 else 5000,
                "thrust_kn": point.thrust_kn * thrust,
                "speed_rpm": point.speed_rpm * speed,
            }
        )
        for point in model.rotor.curve
    )
    rotor = {
        name: off(getattr(model.rotor, name), 0.2)
        for name in ("pitch_loop_hz", "pitch_loop_damping", "tip_deflection", "inertia_kg_m2")
    }
    rotor["pitch_gains"] = "baseline"
    top = {
        "mass_kg": off(model.top.mass_kg, 0.01),
        "fore_aft_inertia_kg_m2": off(model.top.fore_aft_inertia_kg_m2, 0.1),
    }
    return model.model_copy(
        update={
            "rotor": model.rotor.model_copy(update=rotor | {"curve": curve}),
            "top": model.top.model_copy(update=top),
            "density_kg_m3": off(model.density_kg_m3, 0.03),
            "youngs_modulus_gpa": off(model.youngs_modulus_gpa, 0.01),
            "diffraction": True,
        }
    )
