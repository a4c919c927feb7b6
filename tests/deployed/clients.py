"""Clients that hold on to a deployment while it works: stalled ones, slow readers and backups."""

import shutil
import socket
from contextlib import ExitStack, closing, contextmanager, suppress

import httpx
import psycopg

from deployed.servers import PASSWORD
from support import windtwin

_HALF_SENT = (
    b"GET /api/status HTTP/1.1\r\nHost: twin\r\nAccept: appl",
    b'POST /api/ingest/scada HTTP/1.1\r\nHost: twin\r\nContent-Length: 999\r\n\r\n{"time":',
)


@contextmanager
def stalled(port):
    """64 of each request."""
    with ExitStack() as connections:
        for request in _HALF_SENT * 64:
            connection = socket.create_connection(("127.0.0.1", port), timeout=30)
            connections.enter_context(connection).sendall(request)
        yield


CRACK = "crack/T03/tower_base"


class Clients:
    def __init__(self, flow):
        self._flow, self._stack = flow, flow.stack
        self.last_backup = None

    def stalled_clients(self):
        self._flow.await_ready("dashboard")
        dashboards = self._flow.replicas("dashboard")
        with stalled(dashboards[0].port), stalled(dashboards[1].port):
            self._flow.await_progress()
            assert [dashboard.get("/api/status")[0] for dashboard in dashboards] == [200, 200]

    def long_read(self):
        url = self._stack.servers.postgres.url(self._stack.prefix)
        with closing(psycopg.connect(url, password=PASSWORD)) as reader:
            reader.execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            tables = reader.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
            for (table,) in tables.fetchall():
                reader.execute(f"SELECT * FROM {table} LIMIT 1")
            self._flow.await_progress()
            reader.execute("SELECT 1")  # Nobody has ended it to get on.

    def _post(self, route, body):
        """As the page does, again and again while a server is down."""

        def is_taken():
            for replica in self._flow.replicas("dashboard"):
                with suppress(httpx.HTTPError):
                    url = f"http://127.0.0.1:{replica.port}/api/{route}"
                    return httpx.post(url, json=body, trust_env=False, timeout=60).is_success
            return False

        self._flow.feed_until(is_taken, f"a post to {route}", every=1)

    def enter_findings(self):
        seen = {"type": "inspection", "weld": "mudline", "date": "2025-06-01", "method": "acfm"}
        found = {"turbine": "T04"}, {"turbine": "T03", "weld": "tower_base", "crack_depth_mm": 1}
        self._post("events", [seen | own | {"entered_by": "Kim"} for own in found])

    def acknowledge_crack(self):
        self._post("alerts/responses", {"id": CRACK, "kind": "acknowledge", "entered_by": "Kim"})

    def check_entries(self, status):
        weld = status["turbines"]["T04"]["welds"]["mudline"]
        assert [event["entered_by"] for event in weld["findings"]["events"]] == ["Kim"]
        assert (
            weld["permissible_life"]["until"]
            > weld["findings"]["permissible_life_without"]["until"]
        )
        (alert,) = (alert for alert in status["alerts"] if alert["id"] == CRACK)
        assert alert["acknowledged"]["entered_by"] == "Kim"

    def backup(self):
        folder = self._stack.folder / f"backup-{self._flow.gateway.window}"
        with self._stack.meanwhile("backup", folder) as process:
            self._flow.feed_until(lambda: process.poll() is not None, "the backup", every=1)
        outcome = windtwin("verify", folder)
        assert outcome.code == 0, outcome.out + outcome.err
        if self.last_backup:
            shutil.rmtree(self.last_backup)
        self.last_backup = folder
