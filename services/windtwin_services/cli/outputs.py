"""The files that commands write."""

import csv
import io
import os
from collections.abc import Iterable
from pathlib import Path

from windtwin.core.errors import InputError
from windtwin.core.text import as_text


def check_out(
    out: Path, *given: Path | None, option: str = "--out", suffixes: tuple[str, ...] = ()
) -> None:
    """Checked first, so that a long computation is not lost and no input is overwritten."""
    if suffixes and (out.suffix.lower() not in suffixes or out.is_dir()):
        raise InputError(f"{option} is {out}. Give the name of a file that ends in {suffixes[0]}.")
    if out.is_dir():
        raise InputError(f"{option} is {out}, which is a folder. Give the name of a file.")
    if out.exists() and any(path and path.exists() and out.samefile(path) for path in given):
        raise InputError(f"{option} is {out}, which this command reads. Give another name.")
    if not out.parent.is_dir():
        raise InputError(f"{option} is {out}, but there is no folder {out.parent}. Create it.")
    if not os.access(out if out.exists() else out.parent, os.W_OK):
        raise InputError(f"{option} is {out}, which may not be written. Choose another place.")


def write_whole(out: Path, text: str) -> None:
    """A failed write leaves the earlier file, which a twin may be about to read."""
    target = out.resolve()
    if (out.exists() and not out.is_file()) or not os.access(target.parent, os.W_OK):
        out.write_text(text, encoding="utf-8")
        return
    draft = target.with_name(f".windtwin-{os.getpid()}.part")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def write_csv(out: Path, header: Iterable[str], rows: Iterable[Iterable[object]]) -> None:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(as_text, header))
    writer.writerows(rows)
    write_whole(out, text.getvalue())
