"""`serve` under faults, fed by a gateway that sends again whatever was not acknowledged."""

import json
import os
import random
import signal
import sqlite3
import threading
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress

import httpx

from deployed.clients import stalled
from deployed.faultless import check_against_run
from deployed.gateway import FIRST_WINDOW, Gateway
from served import Served
from support import run, windtwin
from windtwin_services.runtime.embedded import DATABASE

KINDS = ("kill", "terminate", "stalled_clients", "kill", "long_read", "backup")
COUNT = max(int(os.environ.get("FAULTS", 0)) // 20, len(KINDS))
SEED = int(os.environ.get("SEED", 1))


class Afflicted(ExitStack):
    """A served twin, the gateway's way to it, and its faults."""

    def __init__(self, farm, store, data):
        super().__init__()
        self._farm, self._store, self._rng = farm, store, random.Random(SEED)
        self._unacknowledged, self.last_backup = [], None
        self.gateway = Gateway(self, data)
        self._start()

    def _start(self):
        self.twin = self.enter_context(Served(self._farm, self._store))
        self.callback(self.twin.client.close)

    def produce(self, stream, body, key):
        self._unacknowledged.append((stream, json.dumps(body) if isinstance(body, dict) else body))

    def flush(self):
        while self._unacknowledged:
            stream, body = self._unacknowledged[0]
            self.twin.client.post(f"/api/ingest/{stream}", content=body).raise_for_status()
            del self._unacknowledged[0]

    def kill(self):
        assert self._end_amid_requests(signal.SIGKILL) == -signal.SIGKILL

    def terminate(self):
        assert self._end_amid_requests(signal.SIGTERM) == 0

    def _end_amid_requests(self, number):
        process = self.twin.process
        timer = threading.Timer(self._rng.uniform(0, 0.3), os.kill, (process.pid, number))
        timer.start()
        with suppress(httpx.HTTPError):
            while True:
                self.gateway.publish_window()
        timer.join()
        code = process.wait(60)
        self.close()
        self._start()
        self.flush()
        return code

    def stalled_clients(self):
        with stalled(httpx.URL(self.twin.url).port):
            self.twin.client.timeout = 20  # Less than it takes the twin to give them up.
            self.gateway.publish_window()

    def long_read(self):
        address = f"file:{self._store / DATABASE}?mode=ro"
        with closing(sqlite3.connect(address, uri=True)) as reader:
            reader.execute("BEGIN")
            reader.execute("SELECT * FROM windows").fetchone()
            self.gateway.publish_window()

    def backup(self):
        self.last_backup = self._store.with_name(f"backup-{self.gateway.window}")
        with ThreadPoolExecutor() as pool:
            sending = pool.submit(self.gateway.publish_window)
            outcome = windtwin("backup", self.last_backup, "--store", self._store)
            sending.result()
        assert outcome.code == 0, outcome.err
        assert windtwin("verify", self.last_backup).code == 0


def test_no_fault_changes_what_serve_has_measured(real_farm, demo_store, tmp_path):
    faults = random.Random(SEED).sample((KINDS * COUNT)[:COUNT], COUNT)
    with Afflicted(real_farm, tmp_path / "store", demo_store / "simulated/data") as served:
        gateway = served.gateway
        gateway.publish_window()
        for kind in faults:
            getattr(served, kind)()
        gateway.publish_window()
        windows = [gateway.window - FIRST_WINDOW] * len(gateway.turbines)
        status = served.twin.status_when(
            lambda status: [t["windows"] for t in status["turbines"].values()] == windows
        )
    sent = [gateway.write_all_sent(tmp_path / "sent")]
    clean = run(real_farm, sent, tmp_path / "clean")
    check_against_run(status, clean)
    check_against_run(run(real_farm, sent, served.last_backup), clean)
    print(f"\n{COUNT} faults of serve, and nothing lost or doubled:", dict(Counter(faults)))
