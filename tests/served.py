"""`windtwin serve` as a process, on a free port."""

import os
import re

import httpx

from deployed import forking
from deployed.servers import wait_for
from windtwin_services.cli.app import main


class Served:
    def __init__(self, farm, store, program=main, **settings):
        """With `support.COMMAND` for `program` it starts as for a user, and not in a fork."""
        self._log = store.with_suffix(".log")
        environment = os.environ | {"WINDTWIN_QUIET_SECONDS": "0.3"} | settings
        arguments = "serve", farm, "--store", store, "--port", 0
        self.process = forking.start(program, arguments, environment, self._log)

    def __enter__(self):
        def address():
            assert self.process.poll() is None, self.log()
            return re.search(r"http://\S+", self.log())

        try:
            self.url = wait_for(address, "the twin to be served")[0]
        except BaseException:
            self.__exit__()
            raise
        self.client = httpx.Client(base_url=self.url, trust_env=False, timeout=120)
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    def log(self):
        return self._log.read_text()

    def get(self, route, **query):
        return self.client.get(route, params=query).raise_for_status()

    def post(self, stream, *messages):
        return self.client.post(f"/api/ingest/{stream}", json=messages).raise_for_status().json()

    def status_when(self, condition):
        def reached():
            status = self.get("/api/status").json()
            try:
                return len(status["turbines"]) and condition(status) and status
            except KeyError:  # Each turbine joins the status with its first assessment.
                return None

        return wait_for(reached, "the status")
