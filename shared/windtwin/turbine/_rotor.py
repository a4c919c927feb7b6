"""The rotor and its controller, linearised about each window from the steady curves alone."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from scipy.special import ndtr

from windtwin._arrays import Complexes, Floats, Mask
from windtwin.turbine._conditions import USUAL_SHEAR, Conditions
from windtwin.turbine._model import Rotor
from windtwin.turbine._wind import AIR_DENSITY

#: Of the deviation at a point, the share that is left in the mean over the rotor.
_ROTOR_TURBULENCE = 0.8
#: Blade area over swept area, and the thrust coefficient of feathered blades.
_SOLIDITY = 0.05
_FEATHERED_THRUST = 0.004
_FLAT_BLADE_DRAG = 1.3
#: Power falls with this power of the cosine of the misalignment.
YAW_EXPONENT = 2.0
#: The controller sees the rotor's speed through a low-pass filter, whose lag weakens its damping.
_SPEED_FILTER_HZ = 0.25
#: Means of a blade's flap mode and of its square, weighted by load, for a shape of radius^2.7.
_FLAP_MEAN, _FLAP_SQUARE = 2 / 4.7, 2 / 7.4
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


@dataclass(frozen=True, eq=False)
class RotorGains:
    """Loads for 1 m/s of wind. Arrays are (windows, frequencies) or (windows, 1)."""

    #: Thrust for a change of the mean wind over the disc, and so for the tower's own velocity.
    thrust: Complexes
    #: Its mean square. Near rated wind the gain changes sign, so this exceeds the square above.
    thrust_squared: Floats
    #: Mean square of the torque that the generator passes to the tower.
    torque_squared: Floats
    #: Thrust and in-plane force for a gust too quick or too local for the controller.
    frozen_thrust: Complexes
    frozen_in_plane: Floats
    #: Side force for wind across the rotor, and so for the tower's sideways velocity.
    side: Floats


def design_tip_ratio(power: Floats, tip_speed: Floats, wind: Floats) -> float:
    """Where the rotor is most efficient. A generic one is so over many winds."""
    captured = power / wind**3
    return float(np.median((tip_speed / wind)[captured > (1 - 1e-6) * captured.max()]))


class RotorCurves:
    def __init__(self, rotor: Rotor) -> None:
        self._rotor = rotor
        self.radius_m = rotor.diameter_m / 2
        self._disc = AIR_DENSITY / 2 * math.pi * self.radius_m**2
        self._wind, self._power, self._speed, self._thrust = np.array(
            [
                (p.wind_m_s, p.power_kw * 1e3, p.speed_rpm * math.pi / 30, p.thrust_kn * 1e3)
                for p in rotor.curve
            ]
        ).T
        self._torque = self._power / self._speed
        self.rated_wind = float(self._wind[self._thrust.argmax()])
        self._design_tip_ratio = design_tip_ratio(
            self._power, self._speed * self.radius_m, self._wind
        )
        self.cut_in, self.cut_out = float(self._wind[0]), float(self._wind[-1])
        self.rated_power_kw = float(self._power.max() / 1e3)
        self.speed_range_rpm = (self._speed.min() * 30 / math.pi, self._speed.max() * 30 / math.pi)
        #: The curve's wind speeds, and the coefficient at each.
        self.thrust_coefficients = (
            tuple(self._wind.tolist()),
            tuple((self._thrust / self._disc / self._wind**2).tolist()),
        )

    def felt_wind(self, conditions: Conditions) -> Floats:
        """The wind that would give the same power head on, with the usual shear."""
        reach = (self.radius_m / self._rotor.hub_height_m) ** 2

        def mean_cube(shear: Floats | float) -> Floats | float:
            return 1 + 3 * shear * (3 * shear - 1) * reach / 8

        square_on = np.cos(np.radians(np.clip(conditions.misalignment_deg, -60, 60)))
        power = square_on**YAW_EXPONENT * mean_cube(conditions.shear) / mean_cube(USUAL_SHEAR)
        return np.maximum(conditions.wind_speed, 0.1) * np.cbrt(power)

    def power_kw(self, wind: Floats, std: Floats) -> Floats:
        return self._window_mean(self._power, wind, std) / 1e3

    def speed_rpm(self, wind: Floats, std: Floats) -> Floats:
        return self._window_mean(self._speed, wind, std) * 30 / math.pi

    def could_run(self, wind: Floats) -> Mask:
        """Where a rotor that stands is not just waiting for the wind."""
        return (wind > self.cut_in + 1) & (wind < self.cut_out - 2)

    def speed_span(self, wind: float, std: float) -> tuple[float, float]:
        """How far the rotor's speed wanders in a window, as factors on its mean."""
        gusts = wind + 1.5 * _ROTOR_TURBULENCE * std * np.array([-1, 0, 1])
        slowest, middle, fastest = np.interp(gusts, self._wind, self._speed).tolist()
        return slowest / middle, fastest / middle

    def thrust_n(self, conditions: Conditions) -> Floats:
        wind = self.felt_wind(conditions)
        running = self._window_mean(self._thrust, wind, conditions.wind_speed_std)
        stopped = _drag_coefficient(conditions.pitch_deg) * self._disc * wind**2
        return np.where(conditions.producing, running, stopped)

    def _window_mean(self, curve: Floats, wind: Floats, std: Floats) -> Floats:
        gusts = wind[..., None] + _ROTOR_TURBULENCE * std[..., None] * _NODES
        return (np.interp(gusts, self._wind, curve) * _WEIGHTS).sum(axis=-1) / _WEIGHTS.sum()

    def gains(self, frequency_hz: Floats, conditions: Conditions) -> RotorGains:
        """A window near rated wind is a mix of time below and time above it."""
        wind, std = self.felt_wind(conditions)[:, None], conditions.wind_speed_std[:, None]
        producing = conditions.producing[:, None]
        s = 2j * math.pi * frequency_hz
        spread = np.maximum(_ROTOR_TURBULENCE * std, 0.05)
        z = np.clip((wind - self.rated_wind) / spread, -6, 6)
        above, density = ndtr(z), np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        low = self._below_rated(s, wind - spread * density / ndtr(-z), spread)
        high = self._above_rated(s, wind + spread * density / above, spread)
        stopped = self._stopped(
            wind, conditions.pitch_deg[:, None], conditions.rotor_speed_rpm[:, None]
        )
        shares = (producing * (1 - above), producing * above, ~producing)
        parts = list(zip(shares, (low, high, stopped), strict=True))
        mixed: list[Any] = [
            sum(share * getattr(part, field.name) for share, part in parts)
            for field in fields(RotorGains)
        ]
        return self._with_flexible_blades(s, RotorGains(*mixed))

    def _with_flexible_blades(self, s: Complexes, rigid: RotorGains) -> RotorGains:
        """Blades give way to a quick gust. To the tower's motion they are a spring behind the
        air's dashpot, which raises its fore-aft frequency by a per cent or two."""
        tip_per_newton = self._rotor.tip_deflection * self.radius_m / self._thrust.max()
        yielding = s * rigid.frozen_thrust * tip_per_newton / _FLAP_MEAN
        passed = 1 - yielding * _FLAP_MEAN**2 / (1 + yielding * _FLAP_SQUARE)
        return replace(
            rigid,
            thrust=rigid.thrust * passed,
            thrust_squared=rigid.thrust_squared * _squared(passed),
            frozen_thrust=rigid.frozen_thrust * passed,
        )

    def _below_rated(self, s: Complexes, wind: Floats, spread: Floats) -> RotorGains:
        """The rotor's speed follows the wind with the lag of its inertia."""
        wind = np.clip(wind, self.cut_in, self.rated_wind)
        span = np.maximum(wind - spread, self.cut_in), np.minimum(wind + spread, self.rated_wind)
        thrust, torque, side = self._frozen(wind)
        lag_s = self._rotor.inertia_kg_m2 * self._slope(self._speed, *span) / torque
        follows = 1 / (1 + s * np.maximum(lag_s, 0.0))
        gain = thrust + (self._slope(self._thrust, *span) - thrust) * follows
        passed = _squared(self._slope(self._torque, *span) * follows)
        return RotorGains(gain, _squared(gain), passed, thrust, 2 * torque / self.radius_m, side)

    def _above_rated(self, s: Complexes, wind: Floats, spread: Floats) -> RotorGains:
        """A proportional-integral loop pitches the blades to hold the rotor's speed."""
        wind = np.clip(wind, self.rated_wind, self.cut_out)
        span = np.maximum(wind - spread, self.rated_wind), np.minimum(wind + spread, self.cut_out)
        thrust, torque, side = self._frozen(wind)
        loop = 2 * math.pi * self._rotor.pitch_loop_hz
        control = 2 * self._rotor.pitch_loop_damping * loop * s + loop**2
        control = control / (1 + s / (2 * math.pi * _SPEED_FILTER_HZ))
        control = control * self._loop_gain(wind) / self._loop_gain(np.array(1.3 * self.rated_wind))
        # The blades brake a rotor that speeds up; a generator at constant power does the reverse.
        speed, inertia = self._speed[-1], self._rotor.inertia_kg_m2
        braking = np.maximum(wind * torque - 3 * self._torque[-1], 0.0) / (speed * inertia)
        settles = 1 / (s**2 + braking * s + control)
        gain = thrust + (self._slope(self._thrust, *span) - thrust) * control * settles
        speeding = torque / inertia * s * settles
        gain += (2 * np.interp(wind, self._wind, self._thrust) - wind * thrust) / speed * speeding
        passed = _squared(self._torque[-1] / speed * speeding)
        return RotorGains(gain, _squared(gain), passed, thrust, 2 * torque / self.radius_m, side)

    def _loop_gain(self, wind: Floats) -> Floats:
        """Pitch rises with the root of the wind above rated, so at first it has little effect on
        torque. The usual gain schedule, 1 / (1 + pitch / 6.3 degrees), only partly makes up for it.
        """
        root = np.sqrt(np.maximum(wind - self.rated_wind, 0.1))
        return self._frozen(wind)[1] * root / (1 + root)

    def _stopped(self, wind: Floats, pitch_deg: Floats, rpm: Floats) -> RotorGains:
        """Feathered blades have only drag along the wind, but lift across it.

        Flat ones are the other way round, and have lift along the wind too while they freewheel.
        """
        flat = np.cos(np.radians(pitch_deg)) ** 2
        turning = np.abs(rpm) * math.pi / 30 * self.radius_m / self._design_tip_ratio
        along = self._disc * (2 * _drag_coefficient(pitch_deg) * wind + flat * turning)
        # A lift slope of 2 pi, on half the blades.
        across = self._disc * _SOLIDITY * math.pi * wind * (1 - flat)
        nothing = np.zeros_like(wind)
        return RotorGains(along + 0j, along**2, nothing, along, nothing, across)

    def _frozen(self, wind: Floats) -> tuple[Floats, Floats, Floats]:
        """dThrust/dWind and dTorque/dWind at fixed speed and pitch, and the side gain.

        In attached flow a blade's lift grows with its own speed times the change of wind. Blades
        sized for the design tip-speed ratio then give the first; momentum theory gives the second.
        """
        speed = np.interp(wind, self._wind, self._speed)
        thrust = np.interp(wind, self._wind, self._thrust)
        thrust_gain = self._disc * speed * self.radius_m / self._design_tip_ratio
        torque = np.interp(wind, self._wind, self._torque)
        through_disc = (1 + np.sqrt(1 - np.minimum(thrust / (self._disc * wind**2), 0.8))) / 2
        torque_gain = thrust_gain * wind * through_disc / speed + torque / wind
        # Loads are homogeneous of degree two in wind and rotor speed, which gives dTorque/dSpeed.
        braking = np.maximum(wind * torque_gain - 2 * torque, 0.0) / speed
        return thrust_gain, torque_gain, braking / (2 * (self.radius_m * 2 / 3) ** 2)

    def _slope(self, curve: Floats, low: Floats, high: Floats) -> Floats:
        rise = np.interp(high, self._wind, curve) - np.interp(low, self._wind, curve)
        return rise / (high - low)


def _drag_coefficient(pitch_deg: Floats) -> Floats:
    """Of a rotor that stands still, on its swept area."""
    return _FEATHERED_THRUST + _SOLIDITY * _FLAT_BLADE_DRAG * np.cos(np.radians(pitch_deg)) ** 2


def _squared(gain: Complexes) -> Floats:
    return gain.real**2 + gain.imag**2
