"""A study's results as people read them, laid out once for both the terminal and the page."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.console import RenderableType

from windtwin_services.cli.terminal import add_row, new_table


@dataclass(frozen=True)
class Grid:
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    #: How many columns, from the left, hold words and not figures.
    names: int = 1


@dataclass(frozen=True)
class Section:
    title: str
    parts: Sequence[str | Grid]


@dataclass(frozen=True)
class Outline:
    title: str
    lead: Sequence[str]
    sections: Sequence[Section]
    warnings: Sequence[str]

    def for_terminal(self) -> Iterator[RenderableType]:
        """Warnings come last, where they stay on the screen."""
        yield from (self.title, *self.lead)
        for section in self.sections:
            yield from ("", section.title)
            for part in section.parts:
                yield from (part,) if isinstance(part, str) else ("", _drawn(part), "")
        if self.warnings:
            yield from ("", *(f"WARNING: {warning}" for warning in self.warnings))


def _drawn(grid: Grid) -> RenderableType:
    table = new_table(*grid.headers, names=grid.names)
    for row in grid.rows:
        add_row(table, *row)
    return table
