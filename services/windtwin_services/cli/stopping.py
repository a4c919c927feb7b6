"""A command that runs until it is told to stop, and then ends in good order."""

import gc
import logging
import os
import signal
import threading

_log = logging.getLogger("windtwin")
_STOP_WITHIN_S = 20


def until_signal() -> threading.Event:
    """Readies the process to run for long. SIGTERM or Ctrl-C sets the event."""
    # Each poll of Kafka that times out leaves a cycle, which holds what its caller fetched.
    # At the threshold that `main` sets, a busy service would gather gigabytes of them.
    gc.set_threshold(2000, 10, 10)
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
