"""`windtwin serve`: all stages in one process, fed over HTTP."""

import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from pathlib import Path

from sqlalchemy import Connection
from threadpoolctl import threadpool_limits

from windtwin.core.messages import Observation, Rejected, Rows, Stream
from windtwin.farm.assets import Farm
from windtwin.io.farm_file.loading import load_farm
from windtwin.io.inbound import read_message
from windtwin.twin.ingest import ingest
from windtwin.twin.pipeline import Pipeline, Turbines
from windtwin.twin.replay import rows_refused
from windtwin_services.dashboard.recording import record_farm
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.embedded.run import adopt
from windtwin_services.runtime.forwarding import forwarding
from windtwin_services.runtime.intake import Delivery, Receipt, RowCounts, ingest_routes
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import read_settings
from windtwin_services.runtime.silences import Silences
from windtwin_services.runtime.web import serving, web_app

_WAIT_S = 0.2
#: Each wave row becomes an observation for every turbine, so a long request is fed in parts.
_MOST_OBSERVATIONS = 4000
_MOST_EXAMPLES = 20


def serve(
    farm_path: Path, folder: Path, port: int, stopping: threading.Event, note: Callable[[str], None]
) -> None:
    settings, farm = read_settings(), load_farm(farm_path)
    monitor, view = Monitor("serve", ("waves", "scada", "signals")), partial(store.reading, folder)
    deliveries: queue.Queue[Delivery] = queue.Queue()
    app = web_app(settings, monitor, view, ingest_routes(deliveries.put))
    with (
        serving(app, settings.host, port) as address,
        store.writing(folder) as connection,
        threadpool_limits(1),
    ):
        adopt(connection, farm, farm_path)
        connection.commit()
        engine = _Engine(farm, connection, Silences(farm, settings.quiet_seconds), monitor)
        note(f"Serving farm {farm.name} at {address}")
        monitor.obstacle = None
        with forwarding(settings, view, monitor):
            while not stopping.is_set():
                engine.turn(_waiting(deliveries))


def _waiting(deliveries: "queue.Queue[Delivery]") -> list[Delivery]:
    with suppress(queue.Empty):
        return [
            deliveries.get(timeout=_WAIT_S),
            *(deliveries.get() for _ in range(deliveries.qsize())),
        ]
    return []


class _Engine:
    def __init__(
        self, farm: Farm, connection: Connection, silences: Silences, monitor: Monitor
    ) -> None:
        self._farm, self._connection, writer = farm, connection, store.Writer(connection)
        self._turbines = Turbines(farm, writer.read_state)
        self._pipeline = Pipeline(farm, writer, self._turbines)
        self._silences, self._monitor = silences, monitor
        self._has_taken = False
        for turbine in farm.assets:
            silences.watch(turbine)

    def turn(self, deliveries: list[Delivery]) -> None:
        """All that waited commits together, and only then is anyone told that it was taken."""
        began = time.monotonic()
        wanted = [d for d in deliveries if d.answer.set_running_or_notify_cancel()]
        receipts: list[tuple[Future[Receipt], Receipt]] = [
            (delivery.answer, self._take(delivery.stream, delivery.bodies)) for delivery in wanted
        ]
        if not self._has_taken and any(receipt.rows.used for _, receipt in receipts):
            record_farm(self._connection, self._farm, None, streamed=True)
            self._has_taken = True
        self._feed(self._silences.markers(began, self._turbines.damage.peek), save=True)
        self._connection.commit()
        self._monitor.saved()
        self._monitor.beat()
        for answer, receipt in receipts:
            answer.set_result(receipt)

    def _take(self, stream: Stream, bodies: Sequence[bytes]) -> Receipt:
        farm, used = self._farm, 0
        screened: list[Rejected] = []
        refused: list[Rejected] = []
        batch: list[Observation] = []
        for index, body in enumerate(bodies):
            for part in read_message(farm, stream, body, f"POST {stream}", index):
                outputs = ingest(farm, part) if isinstance(part, Rows) else [part]
                lost = [output for output in outputs if isinstance(output, Rejected)]
                batch += [output for output in outputs if not isinstance(output, Rejected)]
                screened += lost
                if isinstance(part, Rows):
                    used += len(part.time) - sum(r.count for r in lost if r.kind == "rejected")
            if len(batch) >= _MOST_OBSERVATIONS or index == len(bodies) - 1:
                refused += self._feed(batch)
                batch = []
        self._pipeline.record(screened)
        self._monitor.read(stream, len(bodies))
        for rejection in (*screened, *refused):
            self._monitor.rejected(rejection.kind, rejection.count)
        unused = rows_refused(refused, len(farm.assets))
        return _receipt(used, unused, screened, refused)

    def _feed(self, observations: Sequence[Observation], save: bool = False) -> list[Rejected]:
        for observation in observations:
            self._silences.heard(observation.turbine, [observation])
        self._monitor.beat()
        return self._pipeline.feed(observations, save)


def _receipt(
    passed: int, unused: Counter[str], screened: list[Rejected], refused: list[Rejected]
) -> Receipt:
    """`passed` rows got through ingest, and the stages left `unused` of those."""
    rows = RowCounts(
        used=passed - sum(unused[kind] for kind in ("duplicate", "too_late", "rejected")),
        duplicate=unused["duplicate"],
        too_late=unused["too_late"],
        rejected=unused["rejected"] + sum(r.count for r in screened if r.kind == "rejected"),
    )
    examples = [r for r in (*screened, *refused) if r.kind != "duplicate"]
    return Receipt(rows=rows, rejections=examples[:_MOST_EXAMPLES])
