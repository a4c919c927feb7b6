"""A study's results as people read them, laid out once for the terminal and for a page.

The page is one HTML file that needs no network.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING

from rich.console import RenderableType

from windtwin_services.cli.terminal import add_row, new_table, note

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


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


_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data:"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1d2733; background: white;
       max-width: 56rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem }
h2 { font-size: 1.2rem; margin-top: 2.5rem; border-bottom: 1px solid #d5dbe1 }
p { margin: .4rem 0 }
.warning { background: #fdf0e3; border-left: 4px solid #d55e00; padding: .5rem .8rem }
.grid { overflow-x: auto; margin: 1rem 0; overflow-wrap: normal }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2rem .7rem; text-align: right; border-bottom: 1px solid #e6eaee }
.name { text-align: left }
"""


def write_page(path: Path, outline: Outline, figures: Mapping[str, "Figure"]) -> None:
    """`figures` go under the section with their key as its title.

    Plotly reads markup in its labels, so names from users' files belong in the outline only.
    """
    from plotly.offline import get_plotlyjs  # Slow, and every command imports this module.

    head = (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        f"<title>{escape(outline.title)}</title>",
        f"<style>{_STYLE}</style>",
        f"<script>{get_plotlyjs()}</script>",
    )
    text = "\n".join((*head, "<body>", *_body(outline, figures), "</body>\n</html>\n"))
    path.write_text(text, encoding="utf-8")
    note(f"Wrote {path}.")


def _body(outline: Outline, figures: Mapping[str, "Figure"]) -> Iterator[str]:
    yield f"<h1>{escape(outline.title)}</h1>"
    yield from (f"<p>{escape(text)}</p>" for text in outline.lead)
    yield from (f'<p class="warning">{escape(text)}</p>' for text in outline.warnings)
    for number, section in enumerate(outline.sections):
        yield f"<h2>{escape(section.title)}</h2>"
        if section.title in figures:
            yield _plot(figures[section.title], f"plot-{number}")
        for part in section.parts:
            yield f"<p>{escape(part)}</p>" if isinstance(part, str) else _table(part)


def _plot(figure: "Figure", name: str) -> str:
    figure.update_layout(template="plotly_white", margin={"l": 10, "r": 10, "t": 20, "b": 10})
    return figure.to_html(
        include_plotlyjs=False, full_html=False, div_id=name, config={"displayModeBar": False}
    )


def _table(grid: Grid) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        kinds = ["name" if index < grid.names else "figure" for index in range(len(cells))]
        pairs = zip(kinds, map(escape, cells), strict=True)
        return "<tr>" + "".join(f'<{tag} class="{k}">{cell}</{tag}>' for k, cell in pairs) + "</tr>"

    rows = [row("th", grid.headers), *(row("td", cells) for cells in grid.rows)]
    return '<div class="grid"><table>' + "\n".join(rows) + "</table></div>"
