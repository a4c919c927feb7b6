"""A pandas or polars frame as a table, so that it is read and checked as a file is."""

import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from windtwin.core.errors import InputError
from windtwin.io._readers import limits
from windtwin.io._readers.parts import Blocks, Content, Part
from windtwin.io._readers.table import Chunk, Column

#: A frame or a path, a list of those, or frames by the names that their files would have.
Data = Any

_CHUNK_VALUES = 2_000_000


class Frame(Part):
    """A frame, behind the name by which messages know it."""

    series: list[pl.Series]
    #: The argument that it was given as, and whether the user named it.
    stream: str | None = None
    is_named: bool = False


class FrameTable:
    row_word = "row"
    delimiter: str | None = None

    def __init__(self, frame: Frame) -> None:
        self.path: Path = frame
        self._series = frame.series
        limits.check_channels(frame, len(frame.series))
        self.columns = [Column(index, each.name) for index, each in enumerate(frame.series)]

    def chunks(self, columns: Sequence[Column], *, steady: bool = False) -> Iterator[Chunk]:
        """Rows are numbered from 0, as they are in the frame."""
        step, height = _CHUNK_VALUES // len(columns), len(self._series[0])
        for start in range(0, height, step):
            end = min(start + step, height)
            picked = [self._series[column.index][start:end] for column in columns]
            yield Chunk(picked, range(start, end), [], end / height)


def paths_of(data: Data, stream: str) -> list[Path]:
    """What the readers open for each frame, file or folder in `data`."""
    if isinstance(data, list | tuple):
        return [path_of(each, f"{stream}[{index}]", stream) for index, each in enumerate(data)]
    if isinstance(data, Mapping) and all(map(_is_frame, data.values())):
        return [_frame(each, str(name), stream, is_named=True) for name, each in data.items()]
    return [] if data is None else [path_of(data, stream, stream)]


def path_of(data: Data, name: str, stream: str | None = None) -> Path:
    if isinstance(data, str | os.PathLike):
        return Path(data).expanduser()
    if not _is_frame(data):
        raise InputError(
            f"{name} is of type {type(data).__name__}. Give a pandas or polars frame, or a path."
        )
    return _frame(data, name, stream, is_named=False)


def _is_frame(data: Data) -> bool:
    is_pandas = hasattr(data, "iloc") and hasattr(data, "columns")
    return is_pandas or isinstance(data, pl.DataFrame | pl.LazyFrame)


def _frame(data: Data, name: str, stream: str | None, is_named: bool) -> Frame:
    is_polars = isinstance(data, pl.DataFrame | pl.LazyFrame)
    frame = Frame(name)
    frame.series = data.lazy().collect().get_columns() if is_polars else _from_pandas(data, name)
    size = 1 + sum(int(each.estimated_size()) for each in frame.series)
    frame.content = Content(_no_bytes, (), allowed=0, size=size)
    frame.stream, frame.is_named = stream, is_named
    return frame


def _no_bytes() -> Blocks:
    yield b""


def _from_pandas(frame: Any, name: str) -> list[pl.Series]:
    """polars's own conversion needs pyarrow. An index counts if it has a name, or holds times."""
    if frame.columns.nlevels > 1:
        raise InputError(f"{name} has several rows of column names. Flatten them to one.")
    columns = [(str(title), frame.iloc[:, place]) for place, title in enumerate(frame.columns)]
    for level, title in enumerate(frame.index.names):
        values = frame.index.get_level_values(level).to_series()
        title = "time" if title is None and values.dtype.kind in "Mm" else title
        if title is not None and str(title) not in dict(columns):
            columns.append((str(title), values))
    return [_series(values).alias(title) for title, values in columns]


def _series(values: Any) -> pl.Series:
    kind, known = values.dtype.kind, values.notna().to_numpy()
    if kind == "M" and getattr(values.dt, "tz", None) is not None:
        return _series(values.dt.tz_convert(None)).dt.replace_time_zone("UTC")
    if kind in "Mm":
        return pl.Series(values.to_numpy().astype(f"{kind}8[us]"))
    if kind == "f":
        return pl.Series(values.to_numpy(np.float64, na_value=np.nan), nan_to_null=True)
    if kind in "iu":
        return pl.Series(values.to_numpy(np.int64, na_value=0)).set(pl.Series(~known), None)
    # Cells of any other kind are read as a text file's would be.
    texts = [str(cell) if there else None for cell, there in zip(values, known, strict=True)]
    return pl.Series(texts, dtype=pl.String)
