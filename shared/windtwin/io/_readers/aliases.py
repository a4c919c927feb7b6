"""Columns of formats in which a channel's name need not be unique."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import zip_longest

from windtwin.io._readers.table import Column, fold


@dataclass(frozen=True)
class AliasedColumn(Column):
    aliases: tuple[str, ...] = field(default=(), kw_only=True)
    #: It is not folded like a name, which would take a position of -1.00 for 1.00.
    description: str = field(default="", kw_only=True)

    def is_titled(self, name: str) -> bool:
        return super().is_titled(name) or name.split() == self.description.split() != []

    @property
    def names(self) -> tuple[str, ...]:
        return (*super().names, *map(fold, self.aliases))


def numbered_columns(
    names: Sequence[str], units: Sequence[str], descriptions: Sequence[str] = ()
) -> list[Column]:
    """Those that share a name get their number. Described ones answer to that number alone too."""
    counts = Counter(map(fold, names))
    columns: list[Column] = []
    for index, (name, unit, text) in enumerate(zip_longest(names, units, descriptions)):
        numbered = f"{name} #{index + 1}"
        aliases = (name, numbered, str(index + 1)) if descriptions else (name, numbered)
        title = name if counts[fold(name)] == 1 else numbered
        unit = unit.strip("()[]- ") or None
        columns.append(AliasedColumn(index, title, unit, aliases=aliases, description=text or ""))
    return columns
