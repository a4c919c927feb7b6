"""What both commands say of rows, and how they write their file."""

import os
from pathlib import Path

from windtwin._errors import InputError
from windtwin_services.cli.terminal import Document

_NAMED = 8


def check_out(out: Path, *given: Path) -> None:
    """Checked first, so that a long fit is not lost and no input is overwritten."""
    if out.is_dir():
        raise InputError(f"--out is {out}, which is a folder. Give the name of a file.")
    if out.exists() and any(path.exists() and out.samefile(path) for path in given):
        raise InputError(f"--out is {out}, which this command reads. Give another name.")
    if not out.parent.is_dir():
        raise InputError(f"--out is {out}, but there is no folder {out.parent}. Create it.")
    if not os.access(out if out.exists() else out.parent, os.W_OK):
        raise InputError(f"--out is {out}, which may not be written. Choose another place.")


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


def rows_of(found: Document, word: str) -> str:
    """`3 rows (lines 4, 9, 20)`."""
    count, lines = found["count"], ", ".join(map(str, found["lines"][:_NAMED]))
    plural = "s" * (count > 1)
    return f"{count:,} row{plural} ({word}{plural} {lines}{', ...' * (count > _NAMED)})"
