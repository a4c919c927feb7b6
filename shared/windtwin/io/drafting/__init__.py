"""`windtwin init`: a farm file from what the data tells, and a TODO for all that it does not."""

import os
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from windtwin.core.errors import InputError
from windtwin.io._readers.formats import every_table
from windtwin.io.drafting._survey import survey
from windtwin.io.drafting._writing import farm_lines, is_open, turbines_of


def draft_farm(
    paths: Sequence[Path], out: Path, turbine: str | None, note: Callable[[str], None]
) -> dict[str, Any]:
    if os.path.lexists(out):
        raise InputError(f"{out} exists, and is left as it is. Give another --out.")
    for path in (path for path in paths if not path.exists()):
        raise InputError(f"{path} does not exist. Check the path.")

    def skip(why: object) -> None:
        note(f"Skipped: {why}")

    read = partial(survey, turbine=turbine)
    if not (surveys := list(every_table(paths, read, skip, lambda _, error: skip(error)))):
        raise InputError(f"No data file was found in {', '.join(map(str, paths))}.")
    lines = list(farm_lines(out.resolve().parent.name.strip()[:100] or "farm", surveys))
    try:
        with out.open("x", encoding="utf-8") as file:
            file.write("\n".join(lines) + "\n")
    except OSError as error:
        raise InputError(
            f"{out} cannot be written: {error.strerror}. Give another --out."
        ) from None
    return {
        "version": 1,
        "farm_file": str(out),
        "files": [{"file": str(found.path), "stream": found.stream} for found in surveys],
        "turbines": turbines_of(surveys),
        "todo_lines": [number for number, line in enumerate(lines, 1) if is_open(line)],
    }
