"""The rotor and its controller, linearised about each window from the steady curves alone.

Constants that are called fitted come from OpenFAST's runs of four turbines, and are the same for
all. `validation/campaign.py` lists those runs, and the unseen ones that they are judged on.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Complexes, Floats, Mask
from windtwin.turbine._conditions import USUAL_SHEAR, Conditions
from windtwin.turbine._model import Rotor
from windtwin.turbine._wind import AIR_DENSITY

#: The variance of |x|, for a normal x of unit variance.
_SLOW_BEND = 1 - 2 / math.pi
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
    #: What hunting adds to its variance: the loop overshoots each time that it leaves fine pitch.
    hunting: Floats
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
    delay_s: float,
    corner: float,
    thrusts: Complexes,
    squares: Floats,
) -> None:
    """Fills in thrust and frozen thrust, and the mean squares of thrust and torque, each as
    (2, windows, frequencies). `standing` is the thrust's gain where the rotor does not produce.

    Near rated wind the thrust folds over its peak, and slow gusts move it less than either slope
    would. From `corner` on, in rad/s, they move it as much, and set the controller hunting.
    The controller acts with a delay of `delay_s`, which weakens its damping.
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
        hunting, switching = high.hunting[w], below * above
        frozen = below * low_quick + above * high_quick + still
        for f in range(len(frequency_hz)):
            s = complex(0.0, 2 * math.pi * frequency_hz[f])
            follows = inverse(1 + s * lag_s)
            lower = low_quick + (low_slow - low_quick) * follows
            control = proportional * s + integral
            control *= inverse(1 + s * delay_s)
            settles = inverse(s * s + braking * s + control)
            speeding = driving * s * settles
            upper = high_quick + (high_slow - high_quick) * control * settles
            upper += thrust_per_speed * speeding
            yielding = s * (frozen * tip_per_newton / _FLAP_MEAN)
            passed = 1 - yielding * _FLAP_MEAN**2 * inverse(1 + yielding * _FLAP_SQUARE)
            mean = below * lower + above * upper + still
            thrusts[0, w, f] = mean * passed
            thrusts[1, w, f] = frozen * passed
            quick = s.imag**2 / (s.imag**2 + corner**2)
            bent = (_SLOW_BEND + (1 - _SLOW_BEND) * quick) * _squared(lower - upper)
            rigid = _squared(mean) + switching * (bent + hunting * quick * _squared(upper))
            squares[0, w, f] = rigid * _squared(passed)
            squares[1, w, f] = below * _squared(low_torque * follows)
            squares[1, w, f] += above * _squared(torque_per_speed * speeding)


#: Of the deviation at a point, the share that is left in the mean over the rotor.
_ROTOR_TURBULENCE = 0.8
#: Blade area over swept area, and the thrust coefficient of feathered blades.
_SOLIDITY = 0.05
_FEATHERED_THRUST = 0.004
_FLAT_BLADE_DRAG = 1.3
#: The logged speed over the curve's is believed within these. Under this, it is below the curve.
_LOGGED_SPEEDS, _HELD = (0.3, 2.5), 0.95
#: Power falls with this power of the cosine of the misalignment.
YAW_EXPONENT = 2.0
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS /= _WEIGHTS.sum()
#: Momentum theory's coefficients. A real rotor gives this share of its power to the grid, and its
#: blades' drag takes this share of rated power whatever it gives.
_INDUCTIONS = np.linspace(0, 1 / 3, 40)
_MOMENTUM_THRUST = 4 * _INDUCTIONS * (1 - _INDUCTIONS)
_MOMENTUM_POWER = _MOMENTUM_THRUST * (1 - _INDUCTIONS)
_EFFICIENCY, _DRAG_LOSS = 0.8, 0.03

# Fitted: the gain of thrust over that of blades in a frozen wake, without load and for each unit of
# the thrust coefficient. The same for the gain of torque over it is from the rotors' own tables.
_THRUST_GAIN, _TORQUE_GAIN = (0.93, 0.24), (1.03, 0.62)
#: Fitted. Pitching sheds more thrust for its torque as the coefficient rises, up to this one.
_SHEDDING, _MOST_LOADED = 0.85, 0.34
#: Fitted: the share of the wind's deviation that switches the controller, and the slowest gust
#: that does, in rad/s.
_SWITCHING, _CORNER = 0.95, 0.057
#: Fitted: the hunting at this turbulence intensity. Being partly self-excited, it weighs more in
#: a smoother wind.
_HUNTING, _USUAL_INTENSITY = 6.4, 0.135
#: Fitted. A controller shaves this share off the peak of thrust, or is too slow to reach it.
_PEAK_SHAVING = 0.11
#: Fitted: the loop's true frequency over its design's, the share of the blades' own braking that
#: its gains allow for, and the delay of filter and actuators for each metre of radius.
_LOOP, _ALLOWED_BRAKING, _DELAY_S_M = 1.25, 0.8, 0.0135
#: Fitted. The NREL baseline's fixed schedule keeps these shares of its damping at these thrust
#: coefficients. That loss is most of its hunting, of which this share is left.
_BASELINE_DAMPING, _BASELINE_HUNTING = ((0.14, 0.22), (1.0, 0.47)), 0.35
#: A generator lies between constant torque and constant power.
_CONSTANT_POWER = 0.5
#: Fitted. Of the steady deflection, the share that a quick gust finds against the blades' inertia.
_QUICK_DEFLECTION = 0.32
#: Fitted: the side force for a unit of torque, times the radius, and the arm of the braking.
_IN_PLANE, _BRAKING_ARM = 1.44, 0.64
#: Fitted: how much the speed wanders if it is held, and how much of the wind it follows if not.
_LEAST_WANDER, _FOLLOWED = 0.035, 0.42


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
    #: The deviation of the rotor's speed over its mean, (windows,).
    wander: Floats


class _Point(NamedTuple):
    """Steady operation, and the loads for a gust that leaves speed and pitch as they are."""

    wind: Floats
    speed: Floats
    thrust: Floats
    torque: Floats
    thrust_coefficient: Floats
    thrust_gain: Floats
    torque_gain: Floats

    # Loads are homogeneous of degree two in wind and rotor speed, which gives these two.
    @property
    def thrust_per_speed(self) -> Floats:
        return (2 * self.thrust - self.wind * self.thrust_gain) / self.speed

    @property
    def braking(self) -> Floats:
        return np.maximum(self.wind * self.torque_gain - 2 * self.torque, 0.0) / self.speed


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
        near_peak = np.interp(0.93 * self.rated_wind, self._wind, self._thrust) / self._thrust.max()
        is_shaved = near_peak > 0.97
        self._shaved_thrust = self._thrust.max() * (1 - _PEAK_SHAVING * (not is_shaved))
        rising = int((self._power >= 0.995 * self._power.max()).argmax()) + 1
        shares = np.maximum.accumulate(self._power[:rising]) / self._power.max()
        #: The wind at which each share of rated power is first reached.
        self._reaching = shares, self._wind[:rising]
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
        """The wind that would give the same power head on, with the usual shear and air."""
        reach = (self.radius_m / self._rotor.hub_height_m) ** 2

        def mean_cube(shear: Floats | float) -> Floats | float:
            return 1 + 3 * shear * (3 * shear - 1) * reach / 8

        square_on = np.cos(np.radians(np.clip(conditions.misalignment_deg, -60, 60)))
        power = square_on**YAW_EXPONENT * mean_cube(conditions.shear) / mean_cube(USUAL_SHEAR)
        power *= conditions.air_density / AIR_DENSITY
        return np.maximum(conditions.wind_speed, 0.1) * np.cbrt(power)

    def power_kw(self, wind: Floats, std: Floats, limit_kw: Floats | float = math.inf) -> Floats:
        return self._window_mean(self._power / 1e3, wind, std, limit_kw)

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
        wind, dense = self.felt_wind(conditions), conditions.air_density / AIR_DENSITY
        gusts = wind[:, None] + _ROTOR_TURBULENCE * conditions.wind_speed_std[:, None] * _NODES
        running = (self._steady_thrust(gusts, conditions.power_limit[:, None]) * _WEIGHTS).sum(-1)
        stopped = _drag_coefficient(conditions.pitch_deg) * self._disc * wind**2 * np.cbrt(dense)
        return np.where(conditions.producing, running * np.cbrt(dense), stopped)

    def _steady_thrust(self, wind: Floats, limit: Floats) -> Floats:
        """Under a power limit, it falls as momentum theory says."""
        thrust = np.interp(wind, self._wind, self._thrust)
        if not (limit < 1).any():
            return thrust
        free, rated = np.interp(wind, self._wind, self._power), self._power.max()
        taken = np.array([np.minimum(free, limit * rated), free]) + _DRAG_LOSS * rated
        coefficient = taken / (_EFFICIENCY * self._disc * np.maximum(wind, self.cut_in) ** 3)
        limited, whole = np.interp(coefficient, _MOMENTUM_POWER, _MOMENTUM_THRUST)
        return thrust * (limited / whole)

    def _window_mean(
        self, curve: Floats, wind: Floats, std: Floats, most: Floats | float = math.inf
    ) -> Floats:
        gusts = wind[..., None] + _ROTOR_TURBULENCE * std[..., None] * _NODES
        steady = np.minimum(np.interp(gusts, self._wind, curve), np.asarray(most)[..., None])
        return (steady * _WEIGHTS).sum(axis=-1)

    def gains(self, frequency_hz: Floats, conditions: Conditions) -> RotorGains:
        """A window near rated wind is a mix of time below and time above it. Under a power limit
        the blades begin to pitch at a lower wind."""
        wind, producing = self.felt_wind(conditions), conditions.producing
        spread = np.maximum(_SWITCHING * conditions.wind_speed_std, 0.05)
        rated = np.maximum(np.interp(conditions.power_limit, *self._reaching), self.cut_in + 0.1)
        z = np.clip((wind - rated) / spread, -6, 6)
        above, density = ndtr(z), np.exp(-(z**2) / 2) / math.sqrt(2 * math.pi)
        slack = np.clip(wind - spread * density / ndtr(-z), self.cut_in, rated)
        strong = np.clip(wind + spread * density / above, rated, self.cut_out)
        usual_rpm = self.speed_rpm(wind, conditions.wind_speed_std)
        turning = np.clip(conditions.rotor_speed_rpm / usual_rpm, *_LOGGED_SPEEDS)
        lower, upper = (self._point(each, turning, conditions) for each in (slack, strong))
        low = self._below_rated(producing * (1 - above), lower, spread, rated, turning)
        high = self._above_rated(producing * above, upper, spread / _SWITCHING / wind)
        along, across = self._stopped(conditions, wind)
        shape = 2, len(wind), len(frequency_hz)
        thrusts, squares = np.empty(shape, complex), np.empty(shape)
        tip_m = _QUICK_DEFLECTION * self._rotor.tip_deflection * self.radius_m
        tip_per_newton = tip_m / self._thrust.max()
        frequency_hz, standing = np.ascontiguousarray(frequency_hz), along * ~producing
        delay_s = _DELAY_S_M * self.radius_m
        mix_gains(
            frequency_hz, low, high, standing, tip_per_newton, delay_s, _CORNER, thrusts, squares
        )
        in_plane = low.share * lower.torque_gain + high.share * upper.torque_gain
        braking = low.share * lower.braking + high.share * upper.braking
        side = braking / (2 * (_BRAKING_ARM * self.radius_m) ** 2) + across * ~producing
        following = low.lag_s * lower.torque_gain / self._rotor.inertia_kg_m2 / lower.speed
        return RotorGains(
            thrusts[0],
            squares[0],
            squares[1],
            thrusts[1],
            (_IN_PLANE * in_plane / self.radius_m)[:, None],
            side[:, None],
            np.hypot(_LEAST_WANDER, _FOLLOWED * low.share * following * conditions.wind_speed_std),
        )

    def _point(self, wind: Floats, turning: Floats, conditions: Conditions) -> _Point:
        """In attached flow a blade's lift grows with its own speed times the change of wind. Blades
        sized for the design tip-speed ratio then give the gain of thrust."""
        dense, limit = conditions.air_density / AIR_DENSITY, conditions.power_limit
        speed = np.minimum(turning * np.interp(wind, self._wind, self._speed), self._speed.max())
        power = np.minimum(np.interp(wind, self._wind, self._power), limit * self._power.max())
        thrust = self._steady_thrust(wind, limit)
        coefficient = np.minimum(thrust / (self._disc * wind**2), 0.8)
        gain = dense * self._disc * speed * self.radius_m / self._design_tip_ratio
        gain *= _THRUST_GAIN[0] + _THRUST_GAIN[1] * coefficient
        torque_gain = gain * wind / speed * (_TORQUE_GAIN[0] + _TORQUE_GAIN[1] * coefficient)
        return _Point(wind, speed, thrust, power / speed, coefficient, gain, torque_gain)

    def _below_rated(
        self, share: Floats, point: _Point, spread: Floats, rated: Floats, turning: Floats
    ) -> BelowRated:
        """A rotor that turns slower than its curve says is not held at that curve's least speed."""
        span = np.maximum(point.wind - spread, self.cut_in), np.minimum(point.wind + spread, rated)
        free = np.clip((_HELD - turning) / (1 - _HELD), 0.0, 1.0) * point.speed / point.wind
        following = np.maximum(self._slope(self._speed, *span), free)
        lag_s = self._rotor.inertia_kg_m2 * following / point.torque_gain
        low, high = np.minimum(np.interp(span, self._wind, self._thrust), self._shaved_thrust)
        slow = (high - low) / (span[1] - span[0])
        return BelowRated(share, point.thrust_gain, slow, self._slope(self._torque, *span), lag_s)

    def _above_rated(self, share: Floats, point: _Point, intensity: Floats) -> AboveRated:
        loop, inertia = 2 * math.pi * self._rotor.pitch_loop_hz * _LOOP, self._rotor.inertia_kg_m2
        loaded = np.minimum(point.thrust_coefficient, _MOST_LOADED)
        # The thrust that pitching sheds, for the torque that it sheds.
        shed = point.speed / point.wind / (1 - _SHEDDING * loaded)
        braking = point.braking / inertia
        damping = 2 * self._rotor.pitch_loop_damping * loop
        proportional = np.maximum(damping - _ALLOWED_BRAKING * braking, 0.1 * damping)
        hunting = _HUNTING * np.clip(_USUAL_INTENSITY / intensity, 0.3, 2.0) ** 1.2
        if self._rotor.has_baseline_gains:
            proportional = damping * np.interp(point.thrust_coefficient, *_BASELINE_DAMPING)
            hunting *= _BASELINE_HUNTING
        return AboveRated(
            share,
            hunting=hunting,
            quick=point.thrust_gain,
            slow=point.thrust_gain - shed * point.torque_gain,
            proportional=proportional,
            integral=np.full(len(share), loop**2),
            braking=braking,
            driving=point.torque_gain / inertia,
            thrust_per_speed=point.thrust_per_speed,
            torque_per_speed=_CONSTANT_POWER * point.torque / point.speed,
        )

    def _stopped(self, conditions: Conditions, wind: Floats) -> tuple[Floats, Floats]:
        """Along the wind and across it. Feathered blades have only drag along, but lift across.

        Flat ones are the other way round, and have lift along the wind too while they freewheel.
        """
        pitch_deg, rpm = conditions.pitch_deg, conditions.rotor_speed_rpm
        flat = np.cos(np.radians(pitch_deg)) ** 2
        disc = self._disc * (conditions.air_density / AIR_DENSITY) ** (2 / 3)
        turning = np.abs(rpm) * math.pi / 30 * self.radius_m / self._design_tip_ratio
        along = disc * (2 * _drag_coefficient(pitch_deg) * wind + flat * turning)
        # A lift slope of 2 pi, on half the blades.
        across = disc * _SOLIDITY * math.pi * wind * (1 - flat)
        return along, across

    def _slope(self, curve: Floats, low: Floats, high: Floats) -> Floats:
        rise = np.interp(high, self._wind, curve) - np.interp(low, self._wind, curve)
        return rise / (high - low)


def _drag_coefficient(pitch_deg: Floats) -> Floats:
    """Of a rotor that stands still, on its swept area."""
    return _FEATHERED_THRUST + _SOLIDITY * _FLAT_BLADE_DRAG * np.cos(np.radians(pitch_deg)) ** 2
