"""The rotor and its controller, linearised about each window from the steady curves alone."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Complexes, Floats, Mask
from windtwin.turbine._conditions import USUAL_SHEAR, Conditions
from windtwin.turbine._model import Rotor
from windtwin.turbine._wind import AIR_DENSITY

#: The controller sees the rotor's speed through a low-pass filter, whose lag weakens its damping.
SPEED_FILTER_HZ = 0.25
#: Means of a blade's flap mode and of its square, weighted by load, for a shape of radius^2.7.
_FLAP_MEAN, _FLAP_SQUARE = 2 / 4.7, 2 / 7.4


class BelowRated(NamedTuple):
    """The rotor's speed follows the wind with the lag of its inertia. One entry a window."""

    share: Floats
    #: dThrust/dWind for a quick gust, and for a slow one.
    quick: Floats
    slow: Floats
    #: The steady dTorque/dWind.
    torque: Floats
    lag_s: Floats


class AboveRated(NamedTuple):
    """A proportional-integral loop pitches the blades to hold the rotor's speed."""

    share: Floats
    quick: Floats
    slow: Floats
    proportional: Floats
    integral: Floats
    #: The rotor's own deceleration for its excess speed, and its acceleration for the wind.
    braking: Floats
    driving: Floats
    #: dThrust/dSpeed and the generator's dTorque/dSpeed.
    thrust_per_speed: Floats
    torque_per_speed: Floats


@compiled(inline="always")
def _squared(z: complex) -> float:
    return z.real * z.real + z.imag * z.imag


@compiled(inline="always", error_model="numpy")
def inverse(z: complex) -> complex:
    """The careful division of the language would keep the loop from using vector registers."""
    size = 1 / _squared(z)
    return complex(z.real * size, -z.imag * size)


# These flags let the compiler drop the products with zero, of which `s` and every real bring some.
@compiled(error_model="numpy", fastmath={"nnan", "ninf", "nsz", "contract"})
def mix_gains(
    frequency_hz: Floats,
    low: BelowRated,
    high: AboveRated,
    standing: Floats,
    tip_per_newton: float,
    thrusts: Complexes,
    squares: Floats,
) -> None:
    """Fills in thrust and frozen thrust, and the mean squares of thrust and torque, each as
    (2, windows, frequencies). `standing` is the thrust's gain where the rotor does not produce.

    Blades give way to a quick gust. To the tower's motion they are a spring behind the air's
    dashpot, which raises its fore-aft frequency by a per cent or two.
    """
    for w in range(len(standing)):
        # Read here, or the compiler would fear that the loop's stores change them.
        below, above, still, lag_s = low.share[w], high.share[w], standing[w], low.lag_s[w]
        low_quick, low_slow, low_torque = low.quick[w], low.slow[w], low.torque[w]
        high_quick, high_slow, driving = high.quick[w], high.slow[w], high.driving[w]
        proportional, integral, braking = high.proportional[w], high.integral[w], high.braking[w]
        thrust_per_speed, torque_per_speed = high.thrust_per_speed[w], high.torque_per_speed[w]
        frozen = below * low_quick + above * high_quick + still
        for f in range(len(frequency_hz)):
            s = complex(0.0, 2 * math.pi * frequency_hz[f])
            follows = inverse(1 + s * lag_s)
            lower = low_quick + (low_slow - low_quick) * follows
            control = proportional * s + integral
            control *= inverse(1 + s * (1 / (2 * math.pi * SPEED_FILTER_HZ)))
            settles = inverse(s * s + braking * s + control)
            speeding = driving * s * settles
            upper = high_quick + (high_slow - high_quick) * control * settles
            upper += thrust_per_speed * speeding
            yielding = s * (frozen * tip_per_newton / _FLAP_MEAN)
            passed = 1 - yielding * _FLAP_MEAN**2 * inverse(1 + yielding * _FLAP_SQUARE)
            thrusts[0, w, f] = (below * lower + above * upper + still) * passed
            thrusts[1, w, f] = frozen * passed
            rigid = below * _squared(lower) + above * _squared(upper) + still * still
            squares[0, w, f] = rigid * _squared(passed)
            squares[1, w, f] = below * _squared(low_torque * follows)
            squares[1, w, f] += above * _squared(torque_per_speed * speeding)


#: Of the deviation at a point, the share that is left in the mean over the rotor.
_ROTOR_TURBULENCE = 0.8
#: Blade area over swept area, and the thrust coefficient of feathered blades.
_SOLIDITY = 0.05
_FEATHERED_THRUST = 0.004
_FLAT_BLADE_DRAG = 1.3
#: Power falls with this power of the cosine of the misalignment.
YAW_EXPONENT = 2.0
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)


class RotorGains(NamedTuple):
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

    def in_range(self, wind: Floats) -> Mask:
        """From cut-in to cut-out."""
        return (wind >= self.cut_in) & (wind <= self.cut_out)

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
        wind, producing = self.felt_wind(conditions), conditions.producing
        spread = np.maximum(_ROTOR_TURBULENCE * conditions.wind_speed_std, 0.05)
        z = np.clip((wind - self.rated_wind) / spread, -6, 6)
        above, density = ndtr(z), np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        slack = np.clip(wind - spread * density / ndtr(-z), self.cut_in, self.rated_wind)
        strong = np.clip(wind + spread * density / above, self.rated_wind, self.cut_out)
        shares, frozen = (
            producing * np.array([1 - above, above]),
            self._frozen(np.array([slack, strong])),
        )
        low = self._below_rated(shares[0], slack, spread, frozen[0][0], frozen[1][0])
        high = self._above_rated(shares[1], strong, spread, frozen[0][1], frozen[1][1])
        along, across = self._stopped(wind, conditions.pitch_deg, conditions.rotor_speed_rpm)
        shape = 2, len(wind), len(frequency_hz)
        thrusts, squares = np.empty(shape, complex), np.empty(shape)
        tip_per_newton = self._rotor.tip_deflection * self.radius_m / self._thrust.max()
        frequency_hz = np.ascontiguousarray(frequency_hz)
        mix_gains(frequency_hz, low, high, along * ~producing, tip_per_newton, thrusts, squares)
        in_plane = (shares * (2 * frozen[1] / self.radius_m)).sum(axis=0).reshape(-1, 1)
        side = ((shares * frozen[2]).sum(axis=0) + across * ~producing).reshape(-1, 1)
        return RotorGains(thrusts[0], squares[0], squares[1], thrusts[1], in_plane, side)

    def _below_rated(
        self, share: Floats, wind: Floats, spread: Floats, thrust: Floats, torque: Floats
    ) -> BelowRated:
        """`thrust` and `torque` are the frozen gains."""
        span = np.maximum(wind - spread, self.cut_in), np.minimum(wind + spread, self.rated_wind)
        lag_s = self._rotor.inertia_kg_m2 * self._slope(self._speed, *span) / torque
        slopes = self._slope(self._thrust, *span), self._slope(self._torque, *span)
        return BelowRated(share, thrust, *slopes, np.maximum(lag_s, 0.0))

    def _above_rated(
        self, share: Floats, wind: Floats, spread: Floats, thrust: Floats, torque: Floats
    ) -> AboveRated:
        span = np.maximum(wind - spread, self.rated_wind), np.minimum(wind + spread, self.cut_out)
        loop = 2 * math.pi * self._rotor.pitch_loop_hz
        scheduled = self._loop_gain(wind, torque) / self._usual_loop_gain
        speed, inertia = self._speed[-1], self._rotor.inertia_kg_m2
        steady = np.interp(wind, self._wind, self._thrust)
        return AboveRated(
            share,
            quick=thrust,
            slow=self._slope(self._thrust, *span),
            proportional=2 * self._rotor.pitch_loop_damping * loop * scheduled,
            integral=loop**2 * scheduled,
            # Blades brake a rotor that speeds up; a generator at constant power does the reverse.
            braking=np.maximum(wind * torque - 3 * self._torque[-1], 0.0) / (speed * inertia),
            driving=torque / inertia,
            thrust_per_speed=(2 * steady - wind * thrust) / speed,
            torque_per_speed=np.full(len(wind), self._torque[-1] / speed),
        )

    @cached_property
    def _usual_loop_gain(self) -> Floats:
        wind = np.array(1.3 * self.rated_wind)
        return self._loop_gain(wind, self._frozen(wind)[1])

    def _loop_gain(self, wind: Floats, torque: Floats) -> Floats:
        """Pitch rises with the root of the wind above rated, so at first it has little effect on
        torque. The usual gain schedule, 1 / (1 + pitch / 6.3 degrees), only partly makes up for it.
        """
        root = np.sqrt(np.maximum(wind - self.rated_wind, 0.1))
        return torque * root / (1 + root)

    def _stopped(self, wind: Floats, pitch_deg: Floats, rpm: Floats) -> tuple[Floats, Floats]:
        """Along the wind and across it. Feathered blades have only drag along, but lift across.

        Flat ones are the other way round, and have lift along the wind too while they freewheel.
        """
        flat = np.cos(np.radians(pitch_deg)) ** 2
        turning = np.abs(rpm) * math.pi / 30 * self.radius_m / self._design_tip_ratio
        along = self._disc * (2 * _drag_coefficient(pitch_deg) * wind + flat * turning)
        # A lift slope of 2 pi, on half the blades.
        across = self._disc * _SOLIDITY * math.pi * wind * (1 - flat)
        return along, across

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
