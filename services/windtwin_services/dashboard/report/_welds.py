"""One weld's figures, with what the report derives from them."""

from dataclasses import dataclass
from functools import cached_property

from windtwin.twin.history import SOURCES, damage_by_source, years_to_target
from windtwin_services.dashboard.queries import Document


@dataclass(frozen=True)
class Weld:
    turbine_id: str
    name: str
    #: The turbine's entry in the status.
    turbine: Document
    target: float

    @property
    def figures(self) -> Document:
        return self.turbine["welds"][self.name]

    @property
    def assessed(self) -> bool:
        return self.figures["annual_pf"] is not None

    @property
    def over_target(self) -> bool:
        return self.assessed and self.figures["annual_pf"] > self.target

    @cached_property
    def by_source(self) -> dict[str, float | None]:
        return damage_by_source(self.figures)

    @property
    def mostly_assumed(self) -> bool:
        return self.assessed and 2 * (self.by_source["assumed"] or 0) > self.figures["damage"]

    @property
    def has_data(self) -> bool:
        return any(self.figures["seconds"].get(source) for source in SOURCES[:2])

    @property
    def has_worst_heading(self) -> bool:
        """In a tie all round the status names north, which would send an inspector there."""
        headings = self.figures["headings"]
        even = min(each["assumed"] for each in headings)
        rest = [each["measured"] + each["modelled"] + (each["assumed"] - even) for each in headings]
        return min(rest) < max(rest) * (1 - 1e-6)

    @property
    def has_outlook(self) -> bool:
        """An earlier release gave no lifetime damage, yielding or importance factors."""
        return bool(self.figures.get("solution"))

    @property
    def by_year(self) -> list[float]:
        """Empty from a release that made no projection."""
        return self.figures.get("annual_pf_by_year") or []

    @property
    def years_to_target(self) -> int | None:
        return years_to_target(self.figures, self.target)

    @property
    def design_years_left(self) -> float:
        return self.turbine["design_life_years"] - self.turbine["age_years"]

    @property
    def exceeds_target_in_design_life(self) -> bool:
        return 0 < (self.years_to_target or 0) < self.design_years_left

    def month_after(self, years: int) -> str:
        year, month, _ = self.turbine["as_of"].split("-")
        return f"{int(year) + years}-{month}"
