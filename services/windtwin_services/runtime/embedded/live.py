"""`windtwin serve`: all stages in one process, fed over HTTP."""

import logging
import queue
import threading
import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from sqlalchemy import Connection
from threadpoolctl import threadpool_limits

from windtwin.core.errors import DamagedStateError, InputError
from windtwin.core.messages import Input, Observation, Rejected, WeldEvent
from windtwin.core.time import now
from windtwin.farm.assets import Farm
from windtwin.io.events import write_event
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.ingest import ingest_message
from windtwin.twin.isolation import StageError
from windtwin.twin.pipeline import Pipeline, Turbines
from windtwin.twin.replay import rows_refused
from windtwin_services.dashboard.recording import Announcer, record_farm
from windtwin_services.dashboard.thinning import Thinner
from windtwin_services.runtime.editing import BusyError, Editor
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.embedded.catching_up import retry
from windtwin_services.runtime.embedded.run import adopt
from windtwin_services.runtime.embedded.store_file import begin_unless_busy
from windtwin_services.runtime.embedded.studying import served_farm_state
from windtwin_services.runtime.forwarding import forwarding
from windtwin_services.runtime.intake import Delivery, Receipt, RowCounts, ingest_routes
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import read_settings
from windtwin_services.runtime.silences import Silences
from windtwin_services.runtime.web import serving, web_app

_log = logging.getLogger("windtwin")
_WAIT_S, _UPKEEP_EVERY_S = 0.2, 1.0
#: Each wave row becomes an observation for every turbine, so a long request is fed in parts.
_MOST_OBSERVATIONS = 4000
_MOST_EXAMPLES, _ENTER_WITHIN_S = 20, 60


def serve(
    farm_path: Path, folder: Path, port: int, stopping: threading.Event, note: Callable[[str], None]
) -> None:
    settings, farm = read_settings(), load_farm(farm_path)
    monitor, view = (
        Monitor("serve", ("waves", "scada", "signals", "events")),
        partial(store.reading, folder),
    )
    deliveries: queue.Queue[Delivery] = queue.Queue()
    change, state = partial(store.changing, folder), partial(served_farm_state, folder)
    editor = Editor(lambda: farm, partial(_enter, deliveries.put), change, state)
    app = web_app(settings, monitor, view, ingest_routes(deliveries.put), editor)
    with (
        serving(app, settings.host, port) as address,
        store.writing(folder) as connection,
        threadpool_limits(1),
    ):
        adopt(connection, farm, farm_path)
        connection.commit()
        silences = Silences(farm, settings.quiet_seconds)
        engine = _Engine(farm, connection, silences, monitor, Thinner(settings.thin_after_days))
        note(f"Serving farm {farm.name} at {address}")
        monitor.obstacle = None
        with forwarding(settings, view, monitor):
            waiting: list[Delivery] = []
            while not stopping.is_set():
                waiting += _waiting(deliveries)
                if engine.is_free():
                    engine.turn(waiting)
                    waiting = []


def _enter(deliver: Callable[[Delivery], None], events: list[WeldEvent]) -> None:
    deliver(delivery := Delivery("events", list(map(write_event, events))))
    try:
        receipt = delivery.answer.result(_ENTER_WITHIN_S)
    except TimeoutError:
        raise BusyError("The twin is busy, and will enter this when it is free.") from None
    for rejection in receipt.rejections:
        raise InputError(f"It is set aside, since {rejection.reason}.")


def _waiting(deliveries: "queue.Queue[Delivery]") -> list[Delivery]:
    with suppress(queue.Empty):
        return [
            deliveries.get(timeout=_WAIT_S),
            *(deliveries.get() for _ in range(deliveries.qsize())),
        ]
    return []


class _Engine:
    def __init__(
        self,
        farm: Farm,
        connection: Connection,
        silences: Silences,
        monitor: Monitor,
        thinner: Thinner,
    ) -> None:
        self._farm, self._connection, self._thinner = farm, connection, thinner
        self._silences, self._monitor, self._announcer = silences, monitor, Announcer()
        self._has_taken, self._upkeep_due = False, 0.0
        self._load(careful=False)
        for turbine in farm.assets:
            silences.watch(turbine)

    def _load(self, *, careful: bool) -> None:
        writer = store.Writer(self._connection)
        self._turbines = Turbines(self._farm, writer.read_state, careful)
        self._pipeline = Pipeline(self._farm, writer, self._turbines, careful)

    def is_free(self) -> bool:
        """Begins a turn's transaction, unless another program is writing to the store."""
        self._monitor.beat()
        is_free = begin_unless_busy(self._connection)
        self._monitor.obstacle = None if is_free else "Another program is writing to the store."
        return is_free

    def turn(self, deliveries: list[Delivery]) -> None:
        """All that waited commits together, and only then is anyone told that it was taken."""
        began = time.monotonic()
        wanted = [d for d in deliveries if d.answer.set_running_or_notify_cancel()]
        try:
            taken = self._work(wanted, began)
        except (StageError, DamagedStateError) as error:
            _log.warning("%s Going back to the last commit, to find the record.", error)
            self._connection.rollback()
            self._load(careful=True)
            taken = self._work(wanted, began)
        self._connection.commit()
        self._has_taken |= any(receipt.rows.used for receipt, _ in taken)
        self._monitor.saved()
        for delivery, (receipt, rejections) in zip(wanted, taken, strict=True):
            self._monitor.read(delivery.stream, len(delivery.bodies))
            for rejection in rejections:
                self._monitor.rejected(rejection.kind, rejection.count)
            delivery.answer.set_result(receipt)

    def _work(self, wanted: list[Delivery], began: float) -> list[tuple[Receipt, list[Rejected]]]:
        taken = [self._take(delivery.stream, delivery.bodies) for delivery in wanted]
        if not self._has_taken and any(receipt.rows.used for receipt, _ in taken):
            record_farm(self._connection, self._farm, None, streamed=True)
        if began >= self._upkeep_due:
            for observation in retry(self._connection, self._pipeline):
                self._silences.heard(observation.turbine, [observation])
            self._pipeline.assess(self._announcer.due(self._connection))
            self._thinner.work(self._connection, _WAIT_S)
            self._upkeep_due = began + _UPKEEP_EVERY_S
        self._feed(self._silences.markers(began, self._turbines.damage.peek), save=True)
        return taken

    def _take(self, stream: Input, bodies: Sequence[bytes]) -> tuple[Receipt, list[Rejected]]:
        farm, used, present, senders = self._farm, 0, now(), set[str]()
        screened: list[Rejected] = []
        refused: list[Rejected] = []
        batch: list[Observation] = []
        for index, body in enumerate(bodies):
            outputs, passed = ingest_message(farm, stream, body, f"POST {stream}", index, present)
            screened += [output for output in outputs if isinstance(output, Rejected)]
            batch += [output for output in outputs if not isinstance(output, Rejected)]
            used += passed
            if len(batch) >= _MOST_OBSERVATIONS or index == len(bodies) - 1:
                refused += self._feed(batch)
                senders |= {observation.turbine for observation in batch}
                batch = []
        # What waits for more data may never be used, and must not be answered as if it were.
        held = [r for turbine in sorted(senders) for r in self._turbines.tell_of_held(turbine)]
        self._pipeline.record([*screened, *held])
        refused += held
        unused = rows_refused(refused, len(farm.assets))
        return _receipt(used, unused, screened, refused), [*screened, *refused]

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
        used=max(passed - sum(unused[kind] for kind in ("duplicate", "too_late", "rejected")), 0),
        duplicate=unused["duplicate"],
        too_late=unused["too_late"],
        rejected=unused["rejected"] + sum(r.count for r in screened if r.kind == "rejected"),
    )
    examples = [r for r in (*screened, *refused) if r.kind != "duplicate" and r.count]
    return Receipt(
        rows=rows,
        rejections=[r.model_copy(update={"kept": None}) for r in examples[:_MOST_EXAMPLES]],
    )
