"""A backup's folder: made whole or not at all, verified, and kept on a schedule."""

import logging
import re
import shutil
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from windtwin.core.errors import InputError
from windtwin.twin.history import Document
from windtwin_services.runtime.embedded import DATABASE
from windtwin_services.runtime.embedded.store_file import CHECKSUM, move_with_checksum
from windtwin_services.runtime.embedded.verifying import verify
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import Settings
from windtwin_services.runtime.web import serving, web_app

_log = logging.getLogger("windtwin")
#: Writes a store into the folder that it is given.
Copier = Callable[[Path], None]
_DATED, _NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}Z"), "%Y-%m-%dT%H%M%SZ"
_PART = ".part"
_RETRY_S = 60.0


def back_up(copy: Copier, folder: Path) -> Document:
    if (folder / DATABASE).exists():
        raise InputError(f"{folder} already holds a store. Give a new folder for each backup.")
    part, is_new = folder / _PART, not folder.exists()
    shutil.rmtree(part, ignore_errors=True)
    try:
        copy(part)
        document = verify(part)
        move_with_checksum(part, folder)
    finally:
        shutil.rmtree(part, ignore_errors=True)
        with suppress(OSError):
            if is_new:
                folder.rmdir()
    return {key: document[key] for key in ("version", "farm", "as_of")} | {"folder": str(folder)}


def back_up_dated(copy: Copier, parent: Path, keep: int) -> Document:
    """Older ones go only once the new one is sound. One that a twin has continued is left."""
    while (folder := parent / datetime.now(UTC).strftime(_NAME)).exists():
        time.sleep(0.2)
    document = back_up(copy, folder)
    broken = [f for f in _dated(parent) if f < folder and [*f.iterdir()] == [f / _PART]]
    others = [each for each in _finished(parent) if each != folder]
    for old in (*broken, *others[: max(len(others) + 1 - keep, 0)]):
        shutil.rmtree(old)
    return document


def _dated(parent: Path) -> list[Path]:
    return sorted(f for f in parent.glob("*Z") if _DATED.fullmatch(f.name) and f.is_dir())


def _finished(parent: Path) -> list[Path]:
    return [f for f in _dated(parent) if (f / CHECKSUM).exists() and (f / DATABASE).exists()]


def _newest_time(parent: Path) -> float:
    times = (datetime.strptime(f.name, _NAME).replace(tzinfo=UTC) for f in _finished(parent))
    return max((t.timestamp() for t in times if t.timestamp() <= time.time()), default=0)


def keep_backing_up(
    settings: Settings,
    once: Callable[[], Document],
    parent: Path,
    hours: float,
    port: int,
    stopping: threading.Event,
) -> None:
    """The folder's own dates are the schedule, so that a restart neither skips nor repeats."""
    monitor = Monitor("backup", (), loops=False)
    monitor.backs_up(lambda: _newest_time(parent))
    monitor.obstacle = None
    with serving(web_app(settings, monitor, None), settings.host, port):
        while not stopping.is_set():
            if (wait_s := _newest_time(parent) + 3600 * hours - time.time()) <= 0:
                try:
                    _log.info("Backed up to %s.", once()["folder"])
                except (InputError, OSError) as error:
                    _log.error("The backup has failed, and will be tried again. %s", error)
                    wait_s = min(_RETRY_S, 3600 * hours)
            stopping.wait(min(wait_s, _RETRY_S))
