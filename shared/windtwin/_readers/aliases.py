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


def numbered_columns(channels: Sequence[Sequence[str]]) -> list[Column]:
    """From each one's name, unit and other names. Those that share a name get their number."""
    counts = Counter(fold(name) for name, *_ in channels)
    columns: list[Column] = []
    for index, (name, unit, *others) in enumerate(channels):
        numbered = f"{name} #{index + 1}"
        aliases = name, numbered, *filter(str.strip, others)
        title = name if counts[fold(name)] == 1 else numbered
        columns.append(AliasedColumn(index, title, unit.strip("()[]- ") or None, aliases=aliases))
    return columns
