"""The demo farm: a simulated day, through a run or to a deployment."""

import shutil
import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from threadpoolctl import threadpool_limits

from windtwin.core.errors import InputError
from windtwin.core.messages import WeldEvent
from windtwin.core.time import DAY, SECOND
from windtwin.io.farm_file.loading import load_farm
from windtwin.studies.demo_day import SCOURED, SCOURED_SOIL, simulate_day
from windtwin.twin.damage.state import DamageState
from windtwin.twin.feeding import Listener
from windtwin.twin.replay import RUNNING
from windtwin.twin.states import decode_head, keys_among
from windtwin_services.runtime.editing import BusyError, Editor
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.embedded.run import enter, run
from windtwin_services.runtime.embedded.studying import served_farm_state

if TYPE_CHECKING:
    from windtwin_services.runtime.settings import Settings

_FARM = Path(__file__).with_suffix(".yaml")


def run_demo(
    folder: Path,
    progress: Callable[[str, float], None],
    note: Callable[[str], None],
    seconds: float = 0,
) -> dict[str, Any]:
    """The day takes at least `seconds` to go through the twin."""
    files, began = _simulated(folder, progress, note), time.monotonic()

    def paced(task: str, share: float) -> None:
        progress(task, share)
        if task == RUNNING:
            time.sleep(max(began + share * seconds - time.monotonic(), 0))

    return run(*files, folder, Listener(paced, note))


def demo_editor(folder: Path) -> Editor:
    farm, one_at_a_time = cache(partial(load_farm, _FARM)), threading.Lock()

    def enter_after_the_day(events: list[WeldEvent]) -> None:
        try:
            with one_at_a_time:
                enter(farm(), folder, events)
        except InputError:
            raise BusyError(
                "The demo's day is still running. Enter this once it is over."
            ) from None

    change, state = partial(store.changing, folder), partial(served_farm_state, folder)
    return Editor(farm, enter_after_the_day, change, state)


def send_demo(
    folder: Path, progress: Callable[[str, float], None], note: Callable[[str], None]
) -> dict[str, Any]:
    from windtwin_services.bridges.sending import send
    from windtwin_services.runtime.deployed.deployment import wait_for_farm
    from windtwin_services.runtime.deployed.outages import explained
    from windtwin_services.runtime.settings import read_settings

    settings = read_settings()
    with explained():
        # A real farm may have a T01 too, and the first value for a time stands for ever.
        wait_for_farm(settings, load_farm(_FARM), note)
        files = _simulated(folder, progress, note, day_to_send(settings, time.time()))
        return send(settings, *files, Listener(progress, note))


def day_to_send(settings: "Settings", now_s: float) -> int:
    """Yesterday, which a plot of recent data shows, or the day that the services already have.

    So sending again gives only duplicates, and not a second day on which the scour has healed.
    """
    from windtwin_services.runtime.deployed.checkpoints import Checkpoints

    times = [round(now_s) * SECOND - DAY]
    with closing(Checkpoints(settings)) as checkpoints:
        deployment = checkpoints.deployment()
        snapshot = checkpoints.snapshot(deployment.layout, ("damage",)) if deployment else {}
    for frames in (checkpoint.states for checkpoint in snapshot.values()):
        times += [decode_head(DamageState, t, frames[t]).newest for t in keys_among(frames)]
    return min(filter(None, times)) // DAY * DAY


def _simulated(
    folder: Path,
    progress: Callable[[str, float], None],
    note: Callable[[str], None],
    day: int | None = None,
) -> tuple[Path, list[Path]]:
    files = folder / "simulated"
    (files / "data").mkdir(parents=True, exist_ok=True)
    shutil.copyfile(_FARM, files / "farm.yaml")
    note(
        f"Simulating a day. From noon, scour takes the soil of {SCOURED} from 1 to {SCOURED_SOIL}."
    )
    with threadpool_limits(1):
        simulate_day(load_farm(_FARM), files / "data", progress, day)
    return files / "farm.yaml", [files / "data"]
