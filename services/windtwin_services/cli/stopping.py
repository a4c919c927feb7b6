"""Ending a long-running command in good order."""

import logging
import os
import signal
import threading

_log = logging.getLogger("windtwin")
_STOP_WITHIN_S = 20


def stop_on_signal() -> threading.Event:
    stopping = threading.Event()

    def give_up() -> None:
        _log.error("Stopping without a last checkpoint. The next start repeats that work.")
        os._exit(1)

    def stop(*_: object) -> None:
        stopping.set()
        timer = threading.Timer(_STOP_WITHIN_S, give_up)
        timer.daemon = True
        timer.start()

    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, stop)
    return stopping
