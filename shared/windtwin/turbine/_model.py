"""What is known of a turbine type: the contents of a model file."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from windtwin.core._schema import Positive, Section, Word, mistake
from windtwin.core.arrays import Floats

Diameter = Annotated[float, Field(ge=0.3, le=20)]
Wall = Annotated[float, Field(ge=2, le=300)]
_PitchRate = Annotated[float, Field(ge=0.5, le=20)]
_BASELINE_HZ = 0.074
#: Of a pile's embedded length.
MOST_SCOURED = 0.6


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
    pitch_loop_hz: Positive = _BASELINE_HZ
    pitch_loop_damping: Positive = 0.54
    #: Whether its gains are `tuned` to give those at every wind, or follow the `baseline`'s fixed
    #: schedule. None is the baseline's only for the baseline's frequency.
    pitch_gains: Annotated[Literal["tuned", "baseline"] | None, Word] = None
    #: At the highest thrust, as a share of the radius.
    tip_deflection: Annotated[float, Field(ge=0, le=0.3)] = 0.08
    #: Mass times radius, which drives 1P.
    imbalance_kg_m: Annotated[float, Field(ge=0)] = 0.0
    #: How fast the blades feather in a normal stop, and in an emergency. None is by the size.
    stop_pitch_deg_s: _PitchRate = 2.0
    emergency_pitch_deg_s: _PitchRate | None = None

    @property
    def has_baseline_gains(self) -> bool:
        usual = "baseline" if self.pitch_loop_hz == _BASELINE_HZ else "tuned"
        return (self.pitch_gains or usual) == "baseline"

    @property
    def emergency_rate_deg_s(self) -> float:
        """Long blades pitch slowly: 7.5 degrees a second at 126 m, and 2.8 at 242 m."""
        return self.emergency_pitch_deg_s or min(7.5 * (126 / self.diameter_m) ** 1.5, 10.0)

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


class SoilLayer(Section):
    """Sand by its friction, clay by its strength, or any soil by its springs."""

    #: Of its bottom, under the mudline.
    to_depth_m: Annotated[float, Field(gt=0, le=500)]
    friction_deg: Annotated[float, Field(ge=20, le=45)] | None = None
    #: Undrained.
    strength_kpa: Annotated[float, Field(ge=1, le=2000)] | None = None
    #: Of a clay, at half its strength.
    strain_50: Annotated[float, Field(ge=0.001, le=0.05)] = 0.01
    #: The force on a metre of pile, over its displacement.
    modulus_mpa: Annotated[float, Field(ge=0.1, le=1e5)] | None = None
    #: Less its buoyancy.
    weight_kn_m3: Annotated[float, Field(ge=2, le=14)] = 9.0

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        if [self.friction_deg, self.strength_kpa, self.modulus_mpa].count(None) != 2:
            raise mistake("Give one of friction_deg (sand), strength_kpa (clay) and modulus_mpa.")
        return self


class Soil(Section):
    mudline_m: Annotated[float, Field(ge=-80, lt=0)]
    #: What is known to be there. The filter estimates any more.
    scour_m: Annotated[float, Field(ge=0)] = 0.0
    layers: Annotated[tuple[SoilLayer, ...], Field(min_length=1, max_length=100)]

    @model_validator(mode="after")
    def _lies_in_order(self) -> Self:
        if any(a.to_depth_m >= b.to_depth_m for a, b in pairwise(self.layers)):
            raise mistake("Depths must rise from layer to layer. Sort them.", "layers")
        return self


class PointMass(Section):
    """A transition piece, a platform or a flange."""

    elevation_m: float
    mass_kg: Annotated[float, Field(gt=0, le=1e7)]


class Damper(PointMass):
    """A tuned mass damper that acts in both planes."""

    frequency_hz: Annotated[float, Field(ge=0.05, le=3)]
    damping_ratio: Annotated[float, Field(ge=0.02, le=1)]


class Growth(Section):
    bottom_m: float
    top_m: Annotated[float, Field(le=10)]
    thickness_mm: Annotated[float, Field(gt=0, le=500)]
    density_kg_m3: Annotated[float, Field(ge=900, le=2500)] = 1325.0

    @model_validator(mode="after")
    def _has_a_height(self) -> Self:
        if self.bottom_m >= self.top_m:
            raise mistake("The top must lie above the bottom. Both count up from sea level.")
        return self


class TurbineModel(Section):
    version: int
    name: str
    rotor: Rotor
    top: TopMass
    tower: Annotated[tuple[Can, ...], Field(min_length=2, max_length=200)]
    #: Up to the tower base, from the mudline, or from its tip if it has soil. Empty on land.
    pile: Annotated[tuple[Can, ...], Field(max_length=200)] = ()
    foundation: Foundation | None = None
    soil: Soil | None = None
    point_masses: Annotated[tuple[PointMass, ...], Field(max_length=50)] = ()
    damper: Damper | None = None
    #: Whether the sea stands inside the pile.
    flooded: bool = False
    marine_growth: Annotated[tuple[Growth, ...], Field(max_length=20)] = ()
    youngs_modulus_gpa: Annotated[float, Field(ge=20, le=300)] = 210.0
    #: With an allowance for paint, bolts and flanges.
    density_kg_m3: Annotated[float, Field(ge=2000, le=15000)] = 8500.0
    #: Of the first mode, as a share of critical, without the rotor's.
    damping_ratio: Annotated[float, Field(ge=0.001, le=0.1)] = 0.01
    #: Whether short waves lose force by diffraction round the pile.
    diffraction: bool = True
    #: The keys that the source lacked, such as `top.mass_kg`, and that were filled in by rule.
    estimated: Annotated[tuple[str, ...], Field(max_length=50)] = ()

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

    @model_validator(mode="after")
    def _has_a_footing(self) -> Self:
        if self.soil and self.foundation:
            raise mistake("Give the foundation's springs or the soil, and not both.", "soil")
        if not (self.soil or self.foundation):
            raise mistake("The key 'foundation' is missing. Add it, or 'soil' for a monopile.")
        if self.soil is None:
            return self
        if not self.pile or (length := self.soil.mudline_m - self.foot_m) < self.pile[0].diameter_m:
            message = "Soil needs a 'pile' that starts at its tip, over a diameter below mudline_m."
            raise mistake(message, "soil")
        if self.soil.layers[-1].to_depth_m < length - 0.01:
            message = f"The layers must reach the pile's tip, {length:g} m under the mudline."
            raise mistake(message, "soil", "layers")
        if self.soil.scour_m >= (deepest := 0.9 * MOST_SCOURED * length):
            message = f"Scour of {deepest:.3g} m or more would leave too little of the pile held."
            raise mistake(message, "soil", "scour_m")
        return self

    @model_validator(mode="after")
    def _carries_its_parts(self) -> Self:
        low, high = self.bed_m, self.tower[-1].elevation_m
        places: list[tuple[PointMass | None, tuple[str | int, ...]]] = [(self.damper, ("damper",))]
        places += [(each, ("point_masses", i)) for i, each in enumerate(self.point_masses)]
        for lump, place in places:
            if lump and not low < lump.elevation_m <= high:
                raise mistake(f"This must lie above {low:g} m, and at most at {high:g} m.", *place)
        for key in ("flooded", "marine_growth"):
            if getattr(self, key) and not self.pile:
                raise mistake("This is only for a turbine on a pile. Remove it.", key)
        bands = sorted(self.marine_growth, key=lambda band: band.bottom_m)
        if any(a.top_m > b.bottom_m for a, b in pairwise(bands)):
            raise mistake("Two bands overlap. Give one thickness for each level.", "marine_growth")
        return self

    @property
    def bed_m(self) -> float:
        """The ground, or the mudline."""
        return self.soil.mudline_m if self.soil else self.foot_m

    @property
    def water_depth_m(self) -> float:
        return -self.bed_m if self.pile else 0.0

    def in_water_of(self, depth_m: float) -> "TurbineModel":
        """The pile grows or shrinks just above the mudline, and reaches as far into the soil."""
        shift = -depth_m - self.bed_m
        diameter_m, wall_mm = self.section_at(self.bed_m)
        cans = [can for can in self.pile if can.elevation_m < self.bed_m]
        cans = [can.model_copy(update={"elevation_m": can.elevation_m + shift}) for can in cans]
        cans.append(Can(elevation_m=-depth_m, diameter_m=diameter_m, wall_mm=wall_mm))
        cans += [can for can in self.pile if can.elevation_m > max(self.bed_m, -depth_m)]
        soil = self.soil and self.soil.model_copy(update={"mudline_m": -depth_m})
        return self.model_copy(update={"pile": tuple(cans), "soil": soil})

    def growth_at(self, elevations_m: Floats) -> Floats:
        """Its thickness in metres, and its density."""
        found = np.zeros((2, len(elevations_m)))
        for band in self.marine_growth:
            inside = (band.bottom_m <= elevations_m) & (elevations_m < band.top_m)
            found[:, inside] = [[band.thickness_mm / 1000], [band.density_kg_m3]]
        return found

    def steel_kg(self, cans: Sequence[Can], above_m: float = -math.inf) -> float:
        """By Simpson's rule, which is exact where diameter and wall vary linearly."""
        total = 0.0
        for low, high in pairwise(cans):
            if high.elevation_m > above_m:
                ends = low.elevation_m, high.elevation_m
                heights = np.linspace(max(ends[0], above_m), ends[1], 3)
                diameter = np.interp(heights, ends, (low.diameter_m, high.diameter_m))
                wall = np.interp(heights, ends, (low.wall_mm, high.wall_mm)) / 1000
                area = np.average(math.pi * (diameter - wall) * wall, weights=(1, 4, 1))
                total += float(area * (heights[-1] - heights[0]))
        return self.density_kg_m3 * total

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
