"""A generic turbine, sized from a datasheet so that it just uses up its design life."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import brentq

from windtwin.core._schema import Section, mistake
from windtwin.core.errors import InputError
from windtwin.turbine._beam import Beam
from windtwin.turbine._model import (
    Can,
    Foundation,
    OperatingPoint,
    Rotor,
    TopMass,
    TurbineModel,
    second_moment_m4,
)
from windtwin.turbine._structure import Parameters
from windtwin.turbine._wind import AIR_DENSITY

_POWER_COEFFICIENT = 0.45
_INDUCTION = 0.265  # Gives a thrust coefficient of 0.78 below rated wind.
_LOWEST_SPEED = 0.6
#: A large rotor for its power pitches early, to hold its thrust under this share of the peak, and
#: has a slow loop. One over this many W/m2 is of the NREL 5 MW turbine's kind, and does neither.
_SHAVED_TO, _OLDER_FROM_W_M2 = 0.75, 360.0
# The rest is fitted to the public reference turbines: WindPACT's of 1.5 MW, NREL's of 2.8 and 5,
# DTU's of 10, and the IEA's of 3.4, 15 and 22. Sizes are diameters over this one.
_USUAL_DIAMETER_M = 128.0
#: Rotor and nacelle weigh 50 to 70 kg a kW at every size.
_TOP_KG_PER_KW = 59.0
#: The first frequency times the hub's height is 21 to 44 m/s on land, and 22 to 27 at sea.
_LAND_M_S, _SEA_M_S = 32.0, 25.0
#: A soft-stiff tower keeps this far above 1P at full speed.
_LEAST_OVER_1P = 1.15
_SLOW_LOOP = {"pitch_loop_hz": 0.029, "pitch_loop_damping": 1.3}
_PLATFORM_M = 10.0
_DIAMETER_OVER_WALL = 170
_NARROWEST_M, _WIDEST_M = 0.6, 20.0
#: The filter tries walls this thin on a generic tower, so it must still stand with them.
_WEAKEST = 0.3


class Datasheet(Section):
    rated_power_kw: Annotated[float, Field(ge=100, le=30_000)]
    rotor_diameter_m: Annotated[float, Field(ge=15, le=350)]
    hub_height_m: Annotated[float, Field(ge=15, le=250)]
    #: Side-side, as measured.
    first_frequency_hz: Annotated[float, Field(ge=0.1, le=2)] | None = None

    @model_validator(mode="after")
    def _is_a_turbine(self) -> Self:
        loading = self.rated_power_kw * 1e3 / (math.pi / 4 * self.rotor_diameter_m**2)
        if not 100 <= loading <= 900:
            raise mistake(
                f"This rotor would carry {loading:.0f} W/m2, where real ones carry 100 to 900. "
                "Give the power in kW and the diameter, not the radius."
            )
        if self.hub_height_m <= self.rotor_diameter_m / 2:
            raise mistake("The blades would hit the ground. Raise it.", "hub_height_m")
        if self.first_frequency_hz is not None:
            try:
                # A tower is stiffest on land, so what fails there fails at any site.
                generic_model(self, 0.0)
            except InputError as error:
                raise mistake(str(error), "first_frequency_hz") from None
        return self


@dataclass(frozen=True)
class RotorRules:
    """What is known of a rotor beyond its datasheet, in m/s. None is the usual for its size."""

    tip_speed_ratio: float | None = None
    top_tip_speed: float | None = None
    lowest_tip_speed: float | None = None
    cut_in: float = 3.0
    cut_out: float = 25.0


@lru_cache(maxsize=256)
def generic_model(sheet: Datasheet, water_depth_m: float) -> TurbineModel:
    """A tower of ordinary slenderness, as wide as its first frequency needs.

    That is the measured one, or else the usual one at its height.
    """
    if sheet.first_frequency_hz is not None:
        return _tuned(sheet, water_depth_m, sheet.first_frequency_hz)
    usual_hz = (_SEA_M_S if water_depth_m else _LAND_M_S) / sheet.hub_height_m
    target_hz = max(usual_hz, _LEAST_OVER_1P * generic_rotor(sheet).curve[-1].speed_rpm / 60)

    def detuning(diameter_m: float) -> float:
        return _first_hz(_structure(sheet, water_depth_m, diameter_m))[0] - target_hz

    widest = detuning(_WIDEST_M) < 0
    diameter_m = _WIDEST_M if widest else brentq(detuning, _NARROWEST_M, _WIDEST_M)
    return _structure(sheet, water_depth_m, diameter_m)


def _tuned(sheet: Datasheet, depth_m: float, side_side_hz: float) -> TurbineModel:
    def frequency(diameter_m: float) -> float:
        return _first_hz(_structure(sheet, depth_m, diameter_m))[1]

    def refusal(why: str) -> InputError:
        site = f" in {depth_m:g} m of water" if depth_m else ""
        return InputError(
            f"No tower under this rotor{site} has a first frequency of {side_side_hz:g} Hz: {why}. "
            "Give the first side-side frequency in Hz, or leave out first_frequency_hz."
        )

    if side_side_hz > (highest := frequency(_WIDEST_M)):
        raise refusal(f"one {_WIDEST_M:g} m wide has only {highest:.2f} Hz")
    if side_side_hz < (lowest := frequency(_NARROWEST_M)):
        raise refusal(f"one {_NARROWEST_M:g} m wide already has {lowest:.2f} Hz")
    diameter_m = brentq(lambda d: frequency(d) - side_side_hz, _NARROWEST_M, _WIDEST_M)
    model = _structure(sheet, depth_m, diameter_m)
    if not _first_hz(model, _WEAKEST)[1]:
        raise refusal("it would be close to buckling under its own weight")
    return model


def _first_hz(model: TurbineModel, thickness: float = 1.0) -> tuple[float, float]:
    """Fore-aft and side-side. Zero for a tower so slender that it buckles."""
    try:
        fore_aft, side_side = Beam(model).modes(Parameters(tower_thickness=thickness))
    except InputError:
        return 0.0, 0.0
    return fore_aft.frequency_hz[0], side_side.frequency_hz[0]


def size_wall_mm(diameter_m: float, lifetime_damage: Callable[[float], float]) -> float:
    """The wall with which a weld just uses up its design life, at a DFF of 1.

    It stands for all that the datasheet does not tell (the real detail, its stress concentration,
    the designer's margins), so it is thinner than the wall that gives the tower its stiffness.
    """

    def excess(log_wall: float) -> float:
        return math.log(max(lifetime_damage(math.exp(log_wall)), 1e-300))

    thinnest, thickest = math.log(0.01), math.log(diameter_m * 250)
    if not excess(thinnest) > 0 > excess(thickest):
        raise InputError(
            "No wall makes this weld last just its design life. Give its diameter_m and wall_mm."
        )
    return math.exp(brentq(excess, thinnest, thickest, xtol=1e-9))


@lru_cache(maxsize=256)
def generic_rotor(sheet: Datasheet, rules: RotorRules | None = None) -> Rotor:
    """Constant tip-speed ratio up to rated power; above it, thrust from momentum theory."""
    radius, size = sheet.rotor_diameter_m / 2, sheet.rotor_diameter_m / _USUAL_DIAMETER_M
    disc, rules = AIR_DENSITY / 2 * math.pi * radius**2, rules or RotorRules()
    rated_wind = (sheet.rated_power_kw * 1e3 / (disc * _POWER_COEFFICIENT)) ** (1 / 3)
    ratio = rules.tip_speed_ratio or max(8.0 * size**0.17, 7.0)
    fastest = min(rules.top_tip_speed or max(80.0 * size**0.3, 75.0), 1.05 * ratio * rated_wind)
    slowest = min(rules.lowest_tip_speed or _LOWEST_SPEED * fastest, 0.9 * fastest)
    is_older = sheet.rated_power_kw * 1e3 / (math.pi * radius**2) > _OLDER_FROM_W_M2
    inductions = np.linspace(0, _INDUCTION, 200)
    extracted = inductions * (1 - inductions) ** 2

    def point(wind: float) -> OperatingPoint:
        share = min(1.0, (rated_wind / wind) ** 3)
        induction = float(np.interp(share, extracted / extracted[-1], inductions))
        tip_speed = min(max(ratio * wind, slowest), fastest)
        free = 4 * induction * (1 - induction) * wind**2
        # It still peaks at rated wind, if only just.
        peak = 4 * _INDUCTION * (1 - _INDUCTION) * rated_wind**2
        shaved = _SHAVED_TO * peak * (1 - 0.01 * abs(wind / rated_wind - 1))
        return OperatingPoint(
            wind_m_s=wind,
            power_kw=disc * _POWER_COEFFICIENT * share * wind**3 / 1e3,
            speed_rpm=tip_speed / radius * 30 / math.pi,
            thrust_kn=(free if is_older else min(free, shaved)) * disc / 1e3,
        )

    winds = np.linspace(rules.cut_in, rules.cut_out, round(rules.cut_out - rules.cut_in) + 1)
    winds = winds[np.abs(winds - rated_wind) > 0.3]
    return Rotor(
        diameter_m=sheet.rotor_diameter_m,
        hub_height_m=sheet.hub_height_m,
        inertia_kg_m2=_rotor_inertia(sheet),
        curve=tuple(point(wind) for wind in sorted([*winds.tolist(), rated_wind])),
        imbalance_kg_m=1000 * size**3.6,
    ).model_copy(update={} if is_older else _SLOW_LOOP)


def _rotor_inertia(sheet: Datasheet) -> float:
    return 3.6e7 * (sheet.rotor_diameter_m / _USUAL_DIAMETER_M) ** 3.7


def generic_top(sheet: Datasheet) -> TopMass:
    """A rotor that is free to turn does not follow the roll of the tower's top."""
    mass_kg, centre_m = _TOP_KG_PER_KW * sheet.rated_power_kw, sheet.rotor_diameter_m / 65
    rolling = 1.3 * mass_kg * centre_m**2
    return TopMass(
        mass_kg=mass_kg,
        centre_above_top_m=centre_m,
        fore_aft_inertia_kg_m2=rolling + 0.6 * _rotor_inertia(sheet),
        side_side_inertia_kg_m2=rolling,
    )


def _structure(sheet: Datasheet, depth_m: float, diameter_m: float) -> TurbineModel:
    wall_mm = 1000 * diameter_m / _DIAMETER_OVER_WALL
    base_m = _PLATFORM_M if depth_m else 0.0
    top_m = sheet.hub_height_m - 2.4 * sheet.rotor_diameter_m / 126
    pile = [
        Can(elevation_m=z, diameter_m=diameter_m, wall_mm=2 * wall_mm) for z in (-depth_m, base_m)
    ]
    if depth_m:
        # A pile in firm sand bends as if it went on, unsupported, for three diameters.
        bending, length = 210e9 * second_moment_m4(diameter_m, 2 * wall_mm), 3 * diameter_m
        foundation = Foundation(
            lateral_n_m=12 * bending / length**3,
            rocking_nm_rad=4 * bending / length,
            coupling_n_rad=-6 * bending / length**2,
        )
    else:
        # A gravity base that adds about a tenth to the tower's flexibility.
        rocking = 20 * 210e9 * second_moment_m4(diameter_m, wall_mm) / top_m
        foundation = Foundation(lateral_n_m=rocking / diameter_m**2, rocking_nm_rad=rocking)
    return TurbineModel(
        version=1,
        name="generic",
        rotor=generic_rotor(sheet),
        top=generic_top(sheet),
        tower=(
            Can(elevation_m=base_m, diameter_m=diameter_m, wall_mm=wall_mm),
            Can(elevation_m=top_m, diameter_m=0.65 * diameter_m, wall_mm=0.7 * wall_mm),
        ),
        pile=tuple(pile) if depth_m else (),
        foundation=foundation,
    )
