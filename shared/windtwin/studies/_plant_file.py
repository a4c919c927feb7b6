"""A plant's layout with its thrust curves, in the YAML of windIO's first version and FUSED-Wake."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from windtwin.core._schema import Positive, mistake
from windtwin.core.errors import suggest

_Name = Annotated[str, Field(min_length=1, max_length=100)]


class _Part(BaseModel):
    """Such files hold much that wakes do not need."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Place(_Part):
    name: _Name
    position: tuple[float, float]
    turbine_type: _Name


class TurbineType(_Part):
    name: _Name
    rotor_diameter: Annotated[float, Field(ge=10, le=400)]
    c_t_curve: Annotated[
        list[tuple[float, Annotated[float, Field(ge=0, le=2)]]], Field(min_length=2)
    ]

    @model_validator(mode="after")
    def _is_sorted(self) -> Self:
        if any(a[0] >= b[0] for a, b in pairwise(self.c_t_curve)):
            raise mistake("Wind speeds must rise from row to row. Sort them.", "c_t_curve")
        return self


class Metmast(_Part):
    #: For each sector: its bearing, its share of the time, and Weibull's scale and shape.
    wind_rose: list[tuple[float, Annotated[float, Field(ge=0)], Positive, Positive]] = []


class PlantFile(_Part):
    layout: Annotated[list[Place], Field(min_length=1)]
    turbine_types: Annotated[list[TurbineType], Field(min_length=1)]
    metmasts: list[Metmast] = []

    @model_validator(mode="after")
    def _names_agree(self) -> Self:
        types, seen = [kind.name for kind in self.turbine_types], set()
        for index, place in enumerate(self.layout):
            if place.turbine_type not in types:
                hint = suggest(place.turbine_type, types)
                raise mistake(f"There is no type '{place.turbine_type}'. {hint}", "layout", index)
            if place.name in seen:
                raise mistake(
                    f"Two turbines are called '{place.name}'. Rename one.", "layout", index
                )
            seen.add(place.name)
        return self
