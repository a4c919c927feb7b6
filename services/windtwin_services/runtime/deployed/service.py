"""A service's life: connect, work, and after any server's failure start again from Redis."""

import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from windtwin.io.farm_file.loading import load_farm
from windtwin_services.dashboard.inputs import farm_files
from windtwin_services.runtime.deployed import handover
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import Checkpoints, Deployment, HeldError
from windtwin_services.runtime.deployed.database import open_database, viewing
from windtwin_services.runtime.deployed.deployment import join
from windtwin_services.runtime.deployed.feed import Feed
from windtwin_services.runtime.deployed.outages import OUTAGES, describe, explained, is_refusal
from windtwin_services.runtime.deployed.publisher import Publisher
from windtwin_services.runtime.deployed.roles import Context, OutdatedError, Role
from windtwin_services.runtime.deployed.topics import READS
from windtwin_services.runtime.deployed.worker import Worker
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import Settings, read_settings
from windtwin_services.runtime.web import serving, web_app

_log = logging.getLogger("windtwin")
RoleOf = Callable[[Context], Role[Any]]
_RETRY_S = 1.0


def run_service(
    service: str, role: RoleOf, farm_path: Path, port: int, stopping: threading.Event
) -> None:
    settings = read_settings()
    _log.setLevel(settings.log_level)
    if settings.log_level == "DEBUG":
        logging.getLogger("kafka").setLevel(logging.WARNING)
    for server in ("kafka", "redis"):
        settings.address(server)
    monitor = Monitor(service, READS[service])
    life, view, editor = _Life(service, role, farm_path, settings, monitor), None, None
    if service == "dashboard":
        from windtwin_services.runtime.deployed.editing import deployed_editor

        engine = open_database(settings)
        view, editor = (
            partial(viewing, engine),
            deployed_editor(settings, engine, lambda: life.farm),
        )
    app = web_app(settings, monitor, view, editor=editor)
    # One thread, as in a run: more would change the last bits, and a replay must not.
    with serving(app, settings.host, port), threadpool_limits(1), explained(), ExitStack() as stack:
        if view is not None:
            from windtwin_services.runtime.forwarding import forwarding

            stack.enter_context(forwarding(settings, view, monitor))
        _log.info("windtwin %s is on %s port %d.", version("windtwin"), settings.host, port)
        life.run(stopping)
    _log.info("Stopped.")


class _Life:
    def __init__(
        self, service: str, role: RoleOf, farm_path: Path, settings: Settings, monitor: Monitor
    ) -> None:
        self._service, self._settings, self._monitor = service, settings, monitor
        self._farm_path, self._role = farm_path, role
        self._read_farm()
        self._joined: Deployment | None = None
        #: The deployment that Redis held when this service last looked.
        self._seen: str | None = None
        self._is_held = False

    def _read_farm(self) -> None:
        self.farm = load_farm(self._farm_path)
        farm_files(self.farm)

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            self._monitor.beat()
            try:
                with ExitStack() as stack:
                    self._connect(stack).run(stopping)
            except OutdatedError as error:
                _log.warning("Starting again: %s.", error)
                self._monitor.failed(str(error))
            except HeldError as error:
                self._wait_for_handover(str(error))
                stopping.wait(_RETRY_S)
            except OUTAGES as error:
                if is_refusal(error):
                    raise
                if (obstacle := describe(error)) != self._monitor.obstacle:
                    _log.warning("%s Waiting for it.", obstacle)
                self._monitor.failed(obstacle)
                stopping.wait(_RETRY_S)

    def _wait_for_handover(self, reason: str) -> None:
        if not self._is_held:
            _log.warning("%s Waiting for it.", reason)
            self._monitor.failed(reason)
        self._is_held = True
        # The page and the API still answer, and must not be taken off their address.
        self._monitor.obstacle = None if self._service == "dashboard" else reason

    def _follow_handover(self, broker: Broker, checkpoints: Checkpoints) -> None:
        """A reassessment's farm file may lie where the old one did, and then needs no restart."""
        stored = checkpoints.deployment()
        self._seen = self._seen or (stored.id if stored else None)
        if self._service == "dashboard":
            engine = open_database(self._settings)
            try:
                handover.conclude(engine, broker, checkpoints)
            finally:
                engine.dispose()
        checkpoints.check_not_held()
        if (stored := checkpoints.deployment()) and self._seen not in (None, stored.id):
            self._read_farm()
            self._seen = stored.id

    def _connect(self, stack: ExitStack) -> Worker:
        service, settings = self._service, self._settings
        checkpoints = stack.enter_context(closing(Checkpoints(settings)))
        risks = checkpoints.risks()
        broker = stack.enter_context(closing(Broker(settings)))
        self._follow_handover(broker, checkpoints)
        farm = self.farm
        self._joined = joined = join(farm, self._farm_path, broker, checkpoints, self._joined)
        self._seen = self._seen or joined.id
        context = Context(service, farm, settings, broker, checkpoints, joined)
        role = stack.enter_context(closing(self._role(context)))
        # The feed is closed last, so a replica that has left its group has nothing still to send.
        feed = stack.enter_context(
            closing(Feed(broker, service, settings.session_seconds, joined.layout))
        )
        publisher = Publisher(broker, joined.layout, farm.name, joined.id)
        stack.enter_context(closing(publisher))
        self._is_held = False
        for risk in risks:
            _log.warning(risk)
        _log.info("Connected to deployment %s.", joined.id)
        return Worker(context, role, feed, publisher, self._monitor)
