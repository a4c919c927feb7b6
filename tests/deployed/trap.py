"""windtwin, but it springs traps laid in a folder.

A file named SERVICE.STEP.SIGNAL makes the first replica that ends that step of a commit with work
in hand send itself the signal. It leaves its process id in the file `sprung`.
"""

import os
import signal
import sys

from windtwin_services.cli.app import main
from windtwin_services.runtime.deployed.worker import Worker

STEPS = ("step", "publish", "confirm", "save", "commit")


def lay(folder, service, step):
    original = getattr(Worker, f"_{step}")

    def trapped(worker, *arguments):
        result = original(worker, *arguments)
        unsaved = any(held.place.offset != held.saved.offset for held in worker._held.values())
        if unsaved or step in ("save", "commit"):
            for trap in folder.glob(f"{service}.{step}.*"):
                spring(trap)
        return result

    setattr(Worker, f"_{step}", trapped)


def spring(trap):
    try:
        mine = trap.rename(trap.with_name("taken"))
    except FileNotFoundError:
        return
    mine.write_text(str(os.getpid()))
    mine.rename(trap.with_name("sprung"))
    os.kill(os.getpid(), signal.Signals[trap.suffix[1:]])


def trapped_main(folder):
    for step in STEPS:
        lay(folder, sys.argv[2], step)
    main()
