"""Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import polars as pl

from windtwin._errors import InputError
from windtwin._readers import limits
from windtwin._readers.parts import content_of, seekable
from windtwin._readers.table import Chunk, Column

MAGIC = b"PAR1"
_CHUNK_VALUES = 2_000_000


class ParquetTable:
    row_word = "row"
    delimiter: str | None = None

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._scanned() as frame:
            names = frame.collect_schema().names()
            limits.check_channels(path, len(names))
            self._height: int = frame.select(pl.len()).collect().item()
        # A few bytes can stand for any number of equal values.
        limits.check_size(path, 8 * self._height)
        self.columns = [Column(index, name) for index, name in enumerate(names)]

    def chunks(self, columns: Sequence[Column], *, steady: bool = False) -> Iterator[Chunk]:
        step = _CHUNK_VALUES // len(columns)
        with self._scanned() as frame:
            for start in range(0, self._height, step):
                # A slice loads its whole row group, still packed, so take one column at a time.
                rows = frame.slice(start, step)
                picked = [rows.select(pl.nth(c.index)).collect().to_series() for c in columns]
                end = start + len(picked[0])
                yield Chunk(picked, np.arange(start + 1, end + 1), [], end / self._height)

    @contextmanager
    def _scanned(self) -> Iterator[pl.LazyFrame]:
        try:
            with seekable(self.path) as file:
                source = file if content_of(self.path) else self.path.absolute()
                yield pl.scan_parquet(source, glob=False, hive_partitioning=False)
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise InputError(
                f"{self.path} is not a whole Parquet file ({str(error).splitlines()[0]}). "
                "Copy or export it again."
            ) from None
