"""A gateway's data on its way through a stack, and how to wait for it."""

import time

from deployed.servers import wait_for
from deployed.stack import SERVICES


class Flow:
    def __init__(self, stack, gateway):
        self.stack, self.gateway = stack, gateway

    def replicas(self, service):
        return [replica for replica in self.stack.replicas if replica.service == service]

    def await_ready(self, *services):
        for service in services or SERVICES:
            for replica in self.replicas(service):
                wait_for(replica.is_ready, f"a replica of {service}")

    def feed_until(self, condition, what, every=3):
        """A window at once, and another after `every` seconds."""
        due = 0

        def fed():
            nonlocal due
            if time.monotonic() >= due:
                self.gateway.publish_window()
                due = time.monotonic() + every
            return condition()

        wait_for(fed, what)

    def await_progress(self):
        """Until a window that is sent now has been through all five services."""
        stack, turbines = self.stack, len(self.gateway.turbines)
        query = f"SELECT DISTINCT turbine FROM findings WHERE start = {self.gateway.time}"
        self.feed_until(lambda: len(stack.sql(query)) == turbines, "a window in the history", 10)
        ends = stack.ends("estimates")
        wait_for(lambda: stack.has_saved(ends), "the window's estimates to be taken")
