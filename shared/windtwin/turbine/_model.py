"""What is known of a turbine type: the contents of a model file."""

import math
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from windtwin.core._schema import Positive, Section, mistake

Diameter = Annotated[float, Field(ge=0.3, le=20)]
Wall = Annotated[float, Field(ge=2, le=300)]


class Can(Section):
    """The tube at one elevation. Diameter and wall vary linearly to the next."""

    elevation_m: float
    diameter_m: Diameter
    wall_mm: Wall


class OperatingPoint(Section):
    wind_m_s: Positive
    power_kw: Annotated[float, Field(ge=0)]
    speed_rpm: Positive
    thrust_kn: Positive


class Rotor(Section):
    diameter_m: Annotated[float, Field(ge=10, le=400)]
    hub_height_m: Positive
    #: About the shaft, with the generator referred to the rotor's speed.
    inertia_kg_m2: Positive
    #: Steady operation from cut-in to cut-out.
    curve: Annotated[tuple[OperatingPoint, ...], Field(min_length=4, max_length=500)]
    #: The loop that holds rotor speed above rated wind. The defaults are the NREL baseline's: it
    #: is designed for 0.095 Hz and 0.7 with a frozen wake, and a wake that settles takes away
    #: two fifths of its gain. They hold at 1.3 times rated wind.
    pitch_loop_hz: Positive = 0.074
    pitch_loop_damping: Positive = 0.54
    #: At the highest thrust, as a share of the radius.
    tip_deflection: Annotated[float, Field(ge=0, le=0.3)] = 0.08
    #: Mass times radius, which drives 1P.
    imbalance_kg_m: Annotated[float, Field(ge=0)] = 0.0

    @model_validator(mode="after")
    def _has_two_regions(self) -> Self:
        if any(a.wind_m_s >= b.wind_m_s for a, b in pairwise(self.curve)):
            raise mistake("Wind speeds must rise from point to point. Sort them.", "curve")
        peak = max(self.curve, key=lambda point: point.thrust_kn)
        if peak in (self.curve[0], self.curve[-1]) or peak.power_kw == 0:
            raise mistake(
                "Thrust must peak at rated wind, as on a pitch-controlled turbine. "
                "Give the curve from cut-in to cut-out.",
                "curve",
            )
        return self


class TopMass(Section):
    """The rotor and nacelle as a rigid body. Inertias are about the tower top."""

    mass_kg: Positive
    centre_above_top_m: float = 0.0
    fore_aft_inertia_kg_m2: Positive
    side_side_inertia_kg_m2: Positive

    @model_validator(mode="after")
    def _inertia_holds_the_offset(self) -> Self:
        least = self.mass_kg * self.centre_above_top_m**2
        if min(self.fore_aft_inertia_kg_m2, self.side_side_inertia_kg_m2) < least:
            raise mistake(f"Inertias are about the tower top, so each must exceed {least:.3g}.")
        return self


class Foundation(Section):
    """Springs at the mudline or ground, for displacement u and slope du/dz."""

    lateral_n_m: Positive
    rocking_nm_rad: Positive
    coupling_n_rad: Annotated[float, Field(le=0)] = 0.0

    @model_validator(mode="after")
    def _is_stable(self) -> Self:
        if self.coupling_n_rad**2 >= self.lateral_n_m * self.rocking_nm_rad:
            raise mistake(
                "The square of the coupling must be less than lateral times rocking stiffness. "
                "Check the units.",
                "coupling_n_rad",
            )
        return self


class TurbineModel(Section):
    version: int
    name: str
    rotor: Rotor
    top: TopMass
    tower: Annotated[tuple[Can, ...], Field(min_length=2, max_length=200)]
    #: From the mudline to the tower base. Empty on land.
    pile: Annotated[tuple[Can, ...], Field(max_length=200)] = ()
    foundation: Foundation
    youngs_modulus_gpa: Annotated[float, Field(ge=20, le=300)] = 210.0
    #: With an allowance for paint, bolts and flanges.
    density_kg_m3: Annotated[float, Field(ge=2000, le=15000)] = 8500.0
    #: Of the first mode, as a share of critical, without the rotor's.
    damping_ratio: Annotated[float, Field(ge=0.001, le=0.1)] = 0.01
    #: Whether short waves lose force by diffraction round the pile.
    diffraction: bool = True

    @model_validator(mode="after")
    def _stands_in_order(self) -> Self:
        for name, cans in (("tower", self.tower), ("pile", self.pile)):
            if any(a.elevation_m >= b.elevation_m for a, b in pairwise(cans)):
                raise mistake("Elevations must rise from entry to entry. Sort them.", name)
        if self.pile and not self.pile[0].elevation_m < 0 < self.pile[-1].elevation_m:
            raise mistake("A pile starts below sea level (0 m) and ends above it.", "pile")
        if self.pile and self.pile[-1].elevation_m != self.tower[0].elevation_m:
            raise mistake("The pile must end at the elevation where the tower starts.", "pile")
        if not self.pile and self.tower[0].elevation_m < 0:
            raise mistake("The tower starts below 0 m. Give that part as 'pile'.", "tower")
        if not 0 <= self.rotor.hub_height_m - self.tower[-1].elevation_m <= 15:
            raise mistake("The hub must lie 0 to 15 m above the tower's top.", "rotor")
        return self

    @property
    def water_depth_m(self) -> float:
        return -self.pile[0].elevation_m if self.pile else 0.0

    @property
    def foot_m(self) -> float:
        return (self.pile or self.tower)[0].elevation_m

    def section_at(self, elevation_m: float) -> tuple[float, float]:
        """Diameter (m) and wall (mm). At the tower base, those of the tower."""
        cans = self.pile if self.pile and elevation_m < self.tower[0].elevation_m else self.tower
        heights = [can.elevation_m for can in cans]
        return (
            float(np.interp(elevation_m, heights, [can.diameter_m for can in cans])),
            float(np.interp(elevation_m, heights, [can.wall_mm for can in cans])),
        )


def second_moment_m4(diameter_m: float, wall_mm: float) -> float:
    return math.pi / 64 * (diameter_m**4 - (diameter_m - wall_mm / 500) ** 4)
