"""Columns of formats in which a channel's name need not be unique."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from windtwin._readers.table import Column, fold


@dataclass(frozen=True)
class AliasedColumn(Column):
    aliases: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def names(self) -> tuple[str, ...]:
        return (*super().names, *map(fold, self.aliases))


def numbered_columns(channels: Sequence[tuple[str, str, str]]) -> list[Column]:
    """From names, units and descriptions. Each also answers to its number, from 1."""
    counts = Counter(fold(name) for name, _, _ in channels)
    columns: list[Column] = []
    for index, (name, unit, description) in enumerate(channels):
        numbered = f"{name} #{index + 1}"
        aliases = name, numbered, str(index + 1), description or name
        title = name if counts[fold(name)] == 1 else numbered
        columns.append(AliasedColumn(index, title, unit.strip("()[]- ") or None, aliases=aliases))
    return columns
