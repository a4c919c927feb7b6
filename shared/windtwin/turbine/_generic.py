"""A generic turbine, sized from a datasheet so that it just uses up its design life."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.optimize import brentq

from windtwin.core._schema import Section, mistake
from windtwin.core.errors import InputError
from windtwin.turbine._beam import Beam, Parameters
from windtwin.turbine._model import (
    Can,
    Foundation,
    OperatingPoint,
    Rotor,
    TopMass,
    TurbineModel,
    second_moment_m4,
)
from windtwin.turbine._wind import AIR_DENSITY

_POWER_COEFFICIENT = 0.45
_INDUCTION = 0.276  # Gives a thrust coefficient of 0.8 below rated wind.
_TIP_SPEED_RATIO = 8.0
_TOP_TIP_SPEED = 85.0
_LOWEST_SPEED = 0.6
#: Between 1P at full speed and 3P at the lowest speed: a soft-stiff tower.
_FREQUENCY_OVER_1P = 1.25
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


@lru_cache(maxsize=256)
def generic_model(sheet: Datasheet, water_depth_m: float) -> TurbineModel:
    """A tower of ordinary slenderness, as wide as its first frequency needs.

    That is the measured one, or else that of a soft-stiff design.
    """
    rotor = _rotor(sheet)
    if sheet.first_frequency_hz is not None:
        return _tuned(rotor, water_depth_m, sheet.first_frequency_hz)
    target_hz = _FREQUENCY_OVER_1P * rotor.curve[-1].speed_rpm / 60

    def detuning(diameter_m: float) -> float:
        return _first_hz(_structure(rotor, water_depth_m, diameter_m))[0] - target_hz

    widest = detuning(_WIDEST_M) < 0
    diameter_m = _WIDEST_M if widest else brentq(detuning, _NARROWEST_M, _WIDEST_M)
    return _structure(rotor, water_depth_m, diameter_m)


def _tuned(rotor: Rotor, depth_m: float, side_side_hz: float) -> TurbineModel:
    def frequency(diameter_m: float) -> float:
        return _first_hz(_structure(rotor, depth_m, diameter_m))[1]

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
    model = _structure(rotor, depth_m, diameter_m)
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


def _rotor(sheet: Datasheet) -> Rotor:
    """Constant tip-speed ratio up to rated power; above it, thrust from momentum theory."""
    radius = sheet.rotor_diameter_m / 2
    disc = AIR_DENSITY / 2 * math.pi * radius**2
    rated_wind = (sheet.rated_power_kw * 1e3 / (disc * _POWER_COEFFICIENT)) ** (1 / 3)
    top_tip_speed = min(_TIP_SPEED_RATIO * 0.9 * rated_wind, _TOP_TIP_SPEED)
    inductions = np.linspace(0, _INDUCTION, 200)
    extracted = inductions * (1 - inductions) ** 2

    def point(wind: float) -> OperatingPoint:
        share = min(1.0, (rated_wind / wind) ** 3)
        induction = float(np.interp(share, extracted / extracted[-1], inductions))
        tip_speed = min(max(_TIP_SPEED_RATIO * wind, _LOWEST_SPEED * top_tip_speed), top_tip_speed)
        return OperatingPoint(
            wind_m_s=wind,
            power_kw=disc * _POWER_COEFFICIENT * share * wind**3 / 1e3,
            speed_rpm=tip_speed / radius * 30 / math.pi,
            thrust_kn=4 * induction * (1 - induction) * disc * wind**2 / 1e3,
        )

    winds = [wind for wind in range(3, 26) if abs(wind - rated_wind) > 0.3]
    size = sheet.rotor_diameter_m / 126  # Masses scale from the NREL 5 MW turbine.
    return Rotor(
        diameter_m=sheet.rotor_diameter_m,
        hub_height_m=sheet.hub_height_m,
        inertia_kg_m2=4.4e7 * size**4.6,
        curve=tuple(point(wind) for wind in sorted([*winds, rated_wind])),
        imbalance_kg_m=1000 * size**3.6,
    )


def _structure(rotor: Rotor, depth_m: float, diameter_m: float) -> TurbineModel:
    wall_mm = 1000 * diameter_m / _DIAMETER_OVER_WALL
    size = rotor.diameter_m / 126
    base_m, top_m = _PLATFORM_M if depth_m else 0.0, rotor.hub_height_m - 2.4 * size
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
        rotor=rotor,
        top=TopMass(
            mass_kg=3.5e5 * size**2.6,
            centre_above_top_m=2 * size,
            fore_aft_inertia_kg_m2=2.5e7 * size**4.6,
            side_side_inertia_kg_m2=1.5e6 * size**4.6,
        ),
        tower=(
            Can(elevation_m=base_m, diameter_m=diameter_m, wall_mm=wall_mm),
            Can(elevation_m=top_m, diameter_m=0.65 * diameter_m, wall_mm=0.7 * wall_mm),
        ),
        pile=tuple(pile) if depth_m else (),
        foundation=foundation,
    )
