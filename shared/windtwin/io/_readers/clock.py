"""From a local clock to UTC, through the hour that comes twice each autumn."""

from typing import Literal

import numpy as np
import polars as pl

from windtwin.core._spelling import fixed_offset_minutes
from windtwin.core.arrays import Ints, Mask
from windtwin.core.time import DAY, SECOND

#: Stands for a stamp that could not be read.
NO_TIME = np.iinfo(np.int64).min

_MINUTE = 60 * SECOND


class LocalClock:
    """Remembers which way a file runs, and where each turbine stands in a repeated hour."""

    def __init__(self, zone: str) -> None:
        self._zone = zone
        self._newest_first: bool | None = None
        self._last: Ints = np.empty(0, np.int64)
        self._seen: set[str | None] = set()
        self._repeated_hour: dict[tuple[str | None, int], tuple[int, bool]] = {}

    def to_utc(self, local: Ints, owners: pl.Series | None) -> Ints:
        if (minutes := fixed_offset_minutes(self._zone)) is not None:
            return local - minutes * _MINUTE
        self._find_direction(local, owners)
        early, late = self._as("earliest", local), self._as("latest", local)
        passes: dict[tuple[str | None, int], list[int]] = {}
        for row in np.flatnonzero(early != late).tolist():
            owner = None if owners is None else owners[row]
            passes.setdefault((owner, early[row] // DAY), []).append(row)
        for key, rows in passes.items():
            own = np.ones(len(local), bool) if owners is None else (owners == key[0]).to_numpy()
            before = bool(own[: rows[0]].any()) or key[0] in self._seen
            is_late = self._is_late(key, local[rows], before, bool(own[rows[-1] + 1 :].any()))
            early[rows] = np.where(is_late, late[rows], early[rows])
        self._seen.update([None] if owners is None else owners.unique())
        return early

    def _as(self, which: Literal["earliest", "latest"], local: Ints) -> Ints:
        clock = pl.Series(local).cast(pl.Datetime("us")).dt
        zoned = clock.replace_time_zone(self._zone, ambiguous=which, non_existent="null")
        return microseconds(zoned.dt.epoch("us"))

    def _find_direction(self, local: Ints, owners: pl.Series | None) -> None:
        if self._newest_first is not None:
            return
        steps = np.diff(np.concatenate([self._last, local]))
        if owners is not None and len(local) > owners.n_unique():
            frame = pl.DataFrame({"local": local, "owner": owners})
            steps = frame.select(pl.col("local").diff().over("owner")).drop_nulls().to_numpy()
        self._last = local[-1:]
        if steps.any():
            # A tie is the one step back that the change of the clocks makes.
            back = (steps < 0).sum() - (len(steps) == 1 and self._is_repeated(local))
            self._newest_first = bool(back > (steps > 0).sum())

    def _is_repeated(self, local: Ints) -> bool:
        return bool((self._as("earliest", local) != self._as("latest", local)).all())

    def _is_late(self, key: tuple[str | None, int], local: Ints, before: bool, after: bool) -> Mask:
        """`before` and `after` say whether the turbine has rows on those sides in the file."""
        backwards = bool(self._newest_first)
        onward = -local if backwards else local
        is_new = key not in self._repeated_hour
        last, turned = self._repeated_hour.get(key, (int(onward[0]) - 1, False))
        steps = np.diff(onward, prepend=last)
        # The file's second pass begins where stamps step back. A small step is a swapped sample.
        second = turned | (np.cumsum(steps <= -_MINUTE) > 0)
        self._repeated_hour[key] = int(onward[-1]), bool(second[-1])
        if not second.any():
            # With one row an hour, or rows sorted by the local clock, each stamp comes twice.
            second = (steps == 0) & (local % (10 * _MINUTE) == 0)
        if is_new and not second.any():
            # A single pass is the later one only if the record begins within it and goes on.
            older, newer = (after, before) if backwards else (before, after)
            return np.full(len(local), newer and not older)
        return second != backwards


def microseconds(times: pl.Series) -> Ints:
    return times.fill_null(int(NO_TIME)).to_numpy().copy()
