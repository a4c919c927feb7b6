"""A rotor's thrust and torque over tip-speed ratio and pitch, out to standstill and full feather.

A model file gives only steady curves. So a blade of ordinary aerofoils is designed for the model's
tip-speed ratio, run through blade-element momentum theory, and scaled to meet them at rated wind.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.ndimage import map_coordinates

from windtwin.core.arrays import Floats
from windtwin.turbine._model import Rotor
from windtwin.turbine._rotor import design_tip_ratio
from windtwin.turbine._wind import AIR_DENSITY

#: Shaft power to electrical power, which is what a model's curve gives.
EFFICIENCY = 0.94
#: Even steps, so that a place in them needs no search.
RATIOS, PITCHES_DEG = np.arange(0.0, 20.1, 0.25), np.arange(-5.0, 90.1, 1.0)

#: Annuli of equal width as shares of the radius. They leave out the hub and the tip's losses.
_ANNULI, _ANNULUS = np.linspace(0.18, 0.93, 11), 0.075
_DESIGN_INDUCTION, _DESIGN_ATTACK_DEG = 0.3, 5.0
#: A cambered section by its angle of attack, in degrees. Past stall it acts as a flat plate.
_POLAR_DEG = (-180, -135, -90, -45, -25, -14, -4, 5, 10, 15, 25, 45, 90, 135, 180)
_LIFT = (0, 0.8, 0, -0.8, -0.85, -1.0, 0, 1.05, 1.4, 1.4, 1.15, 0.95, 0, -0.8, 0)
_DRAG = (0.03, 0.8, 1.4, 0.8, 0.3, 0.03, 0.007, 0.008, 0.02, 0.1, 0.33, 0.85, 1.45, 0.8, 0.03)
#: Beyond a given table, its difference from the generic blade fades over these.
_FADE_RATIO, _FADE_DEG = 2.0, 15.0


@dataclass(frozen=True, eq=False)
class RotorTable:
    """Coefficients on the swept area and the wind, (ratios, pitches)."""

    ratios: Floats
    pitches_deg: Floats
    thrust: Floats
    torque: Floats

    def at(self, ratio: Floats, pitch_deg: Floats) -> Floats:
        """Thrust and torque coefficients along the first axis. The edges hold beyond the table."""
        axes = self.ratios, self.pitches_deg
        given = zip(np.broadcast_arrays(ratio, pitch_deg), axes, strict=True)
        places = np.array([np.interp(x, axis, np.arange(len(axis))) for x, axis in given])
        tables = self.thrust, self.torque
        return np.array([map_coordinates(each, places, order=1, mode="nearest") for each in tables])

    @property
    def fine_pitch_deg(self) -> float:
        """The pitch of the highest power."""
        return float(self.pitches_deg[(self.torque * self.ratios[:, None]).max(axis=0).argmax()])

    def continued_by(self, generic: "RotorTable") -> "RotorTable":
        """This table on the other's grid. Tables seldom reach as far as a shutdown goes."""
        ratio, pitch = np.meshgrid(generic.ratios, generic.pitches_deg, indexing="ij")
        edge = ratio.clip(*self.ratios[[0, -1]]), pitch.clip(*self.pitches_deg[[0, -1]])
        beyond = np.hypot((ratio - edge[0]) / _FADE_RATIO, (pitch - edge[1]) / _FADE_DEG)
        more = (self.at(*edge) - generic.at(*edge)) * np.maximum(1 - beyond, 0)
        return RotorTable(
            generic.ratios, generic.pitches_deg, generic.thrust + more[0], generic.torque + more[1]
        )


def steady_curves(rotor: Rotor) -> tuple[Floats, Floats, Floats, Floats]:
    """Wind, rotor speed, thrust and shaft torque, in SI."""
    points = [(p.wind_m_s, p.speed_rpm, p.thrust_kn, p.power_kw) for p in rotor.curve]
    wind, speed, thrust, power = (np.array(points) * (1, math.pi / 30, 1e3, 1e3)).T
    return wind, speed, thrust, power / EFFICIENCY / speed


def disc_n(rotor: Rotor) -> float:
    """The thrust at 1 m/s for a coefficient of one."""
    return AIR_DENSITY / 8 * math.pi * rotor.diameter_m**2


@lru_cache(maxsize=8)
def generic_table(rotor: Rotor) -> RotorTable:
    wind, speed, thrust, torque = steady_curves(rotor)
    # The strongest wind in which the blades are still at fine pitch, before any peak shaving.
    loading, captured = thrust / wind**2, torque * speed / wind**3
    fine = (loading > 0.9 * loading[captured.argmax()])[: thrust.argmax() + 1]
    radius, rated = rotor.diameter_m / 2, np.flatnonzero(fine)[-1]
    ratios = speed * radius / wind
    blade = _blade_table(design_tip_ratio(torque * speed, speed * radius, wind))
    wanted = np.array([thrust[rated], torque[rated] / radius]) / (disc_n(rotor) * wind[rated] ** 2)
    factors = wanted / blade.at(ratios[[rated]], np.array([blade.fine_pitch_deg]))[:, 0]
    return RotorTable(RATIOS, PITCHES_DEG, factors[0] * blade.thrust, factors[1] * blade.torque)


def _blade_table(design_ratio: float) -> RotorTable:
    """Every annulus has the same induction and angle of attack at the design point."""
    through, round_ = 1 - _DESIGN_INDUCTION, design_ratio * _ANNULI
    twist_deg = np.degrees(np.arctan2(through, round_)) - _DESIGN_ATTACK_DEG
    solidity = _momentum(np.array(_DESIGN_INDUCTION)) / _section(through, round_, twist_deg)[0]
    round_, set_deg = RATIOS[:, None, None] * _ANNULI, PITCHES_DEG[:, None] + twist_deg
    induction = np.zeros((len(RATIOS), len(PITCHES_DEG), len(_ANNULI)))
    for step in 0.5 ** np.arange(1, 13):  # Bisection between -1 and 1.
        excess = solidity * _section(1 - induction, round_, set_deg)[0] - _momentum(induction)
        induction += step * np.sign(excess)
    along, across = _section(1 - induction, round_, set_deg)
    areas = solidity * 2 * _ANNULI * _ANNULUS
    return RotorTable(RATIOS, PITCHES_DEG, along @ areas, across @ (areas * _ANNULI))


def _section(through: Floats | float, round_: Floats, set_deg: Floats) -> tuple[Floats, Floats]:
    """Force along the shaft and round it, for flow speeds that are given over the wind's."""
    attack = np.degrees(np.arctan2(through, round_)) - set_deg
    lift, drag = np.interp(attack, _POLAR_DEG, _LIFT), np.interp(attack, _POLAR_DEG, _DRAG)
    flow = np.sqrt(through**2 + round_**2)
    return flow * (lift * round_ + drag * through), flow * (lift * through - drag * round_)


def _momentum(induction: Floats) -> Floats:
    """The thrust coefficient, with Buhl's continuation into the turbulent wake."""
    turbulent = (8 - 4 * induction + 14 * induction**2) / 9
    return np.where(induction < 0.4, 4 * induction * (1 - induction), turbulent)
