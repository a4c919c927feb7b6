"""One replica's loop. A commit has five steps, and a crash between any two loses nothing:

1. Step: the stage takes a batch.
2. Publish what it returned.
3. Confirm every send.
4. Save the states and the place in the log, in one fenced write.
5. Commit the group's offsets.

Whatever was published and not saved is published again, the same, and its receiver drops it.
"""

import logging
import threading
import time
from typing import Any

from kafka.errors import OffsetOutOfRangeError

from windtwin.core.errors import InputError
from windtwin.core.messages import Message, Rejected
from windtwin.twin.states import States, next_save
from windtwin_services.runtime.deployed.checkpoints import Checkpoint
from windtwin_services.runtime.deployed.deployment import check_layout
from windtwin_services.runtime.deployed.feed import Assignment, Feed
from windtwin_services.runtime.deployed.publisher import Publisher
from windtwin_services.runtime.deployed.roles import Context, Held, RewindError, Role
from windtwin_services.runtime.deployed.topics import Shard
from windtwin_services.runtime.monitor import Monitor

_log = logging.getLogger("windtwin")
_AUDIT_EVERY_S = 1.0
_LAYOUT_EVERY_S = 5.0


class Worker:
    def __init__(
        self, context: Context, role: Role[Any], feed: Feed, publisher: Publisher, monitor: Monitor
    ) -> None:
        self._context, self._role, self._monitor = context, role, monitor
        self._feed, self._publisher = feed, publisher
        self._assignment = Assignment(0, ())
        self._held: dict[Shard, Held[Any]] = {}
        self._busy = False
        self._save_due = self._audit_due = self._layout_due = 0.0

    def run(self, stopping: threading.Event) -> None:
        while not stopping.is_set():
            self._monitor.beat()
            self._follow_assignment()
            self._fetch()
            self._publish(self._step())
            if self._role.saves_at_once or time.monotonic() >= self._save_due:
                self._checkpoint()
            if self._feed.has_joined and time.monotonic() >= self._audit_due:
                self._audit()
        self._checkpoint()

    def _follow_assignment(self) -> None:
        if (assignment := self._feed.assignment) != self._assignment:
            self._checkpoint()
            self._assignment, self._held = assignment, {}
            _log.info("This replica has %d partitions.", len(assignment.shards))
        for shard in assignment.shards:
            if shard not in self._held:
                self._claim(shard)

    def _claim(self, shard: Shard) -> None:
        # All states are read with the place. One read later could be of another age.
        stored = self._context.checkpoints.claim(self._context.service, shard)
        self._context.check_current()
        place = stored.place
        states: States[Any] = States(self._role.state, lambda key: stored.states.pop(key, None))
        held: Held[Any] = Held(shard, stored.token, place.model_copy(deep=True), place, states)
        held.position = place.offset
        self._role.claimed(held)
        self._feed.seek(self._assignment, shard, place.offset)
        self._held[shard] = held

    def _fetch(self) -> None:
        wanted = {shard for shard, held in self._held.items() if self._role.wants_more(held)}
        try:
            fetched = self._feed.fetch(self._assignment, wanted, wait=not self._busy)
        except OffsetOutOfRangeError:
            self._check_offsets()
            raise
        if any(records for records, _ in fetched.values()):
            self._context.check_current()  # They may come from a service with a newer farm file.
        for shard, (records, position) in fetched.items():
            held = self._held[shard]
            self._role.receive(held, records)
            held.position = max(held.position, position)
            self._monitor.read(shard.topic, len(records))

    def _check_offsets(self) -> None:
        broker = self._context.broker
        starts, ends = broker.starts(self._held), broker.ends(self._held)
        for shard, held in self._held.items():
            if not starts[shard] <= held.position <= ends[shard]:
                fault = "has expired" if held.position < starts[shard] else "is past the log's end"
                raise InputError(
                    f"Offset {held.position} of {broker.name(shard.topic)}, partition "
                    f"{shard.number}, {fault}: Kafka holds {starts[shard]} to {ends[shard]}, and "
                    "data is missing. Use 'windtwin backup' and 'windtwin restore --replace "
                    "--accept-gap', and send the missing data again "
                    "(see docs/operations/running.md)."
                )

    def _step(self) -> list[Message]:
        partitions = list(self._held.values())
        waited = sum(len(held.waiting) for held in partitions)
        try:
            outputs = self._role.step(partitions)
        except RewindError as error:
            _log.warning("%s Going back to the checkpoints, to find the record.", error)
            self._held = {}
            return []
        self._busy = sum(len(held.waiting) for held in partitions) < waited
        for held in partitions:
            held.place.offset = held.waiting[0][0] if held.waiting else held.position
        return outputs

    def _publish(self, messages: list[Message]) -> None:
        for message in messages:
            if isinstance(message, Rejected):
                self._monitor.rejected(message.kind, message.count)
        if news := [message for message in messages if not _is_plain_duplicate(message)]:
            self._context.check_current()  # A step may have outlasted a handover.
            self._monitor.published(self._publisher.publish(news))

    def _checkpoint(self) -> None:
        began = time.monotonic()
        self._confirm()
        if moved := [held for held in self._held.values() if held.place != held.saved]:
            self._commit([held for held in moved if self._save(held)])
        self._save_due = next_save(began)

    def _confirm(self) -> None:
        self._publisher.confirm()
        self._role.confirmed()

    def _save(self, held: Held[Any]) -> bool:
        context, place = self._context, held.place.model_copy(deep=True)
        changes = Checkpoint(place, held.states.take_changed())
        token = context.checkpoints.save(
            context.service, held.shard, context.deployment.revision, held.token, changes
        )
        if token is None:
            self._give_up(held.shard)
            return False
        held.token, held.saved = token, place
        self._monitor.saved()
        return True

    def _commit(self, saved: list[Held[Any]]) -> None:
        if saved and self._assignment == self._feed.assignment:
            self._feed.commit({held.shard: held.saved.offset for held in saved})

    def _give_up(self, shard: Shard) -> None:
        """If the partition is still this replica's, it is claimed again from what Redis has."""
        self._context.check_current()
        _log.warning("The checkpoint of %s %d is no longer this replica's. Reloading.", *shard)
        del self._held[shard]

    def _audit(self) -> None:
        """An idle replica must notice too that its checkpoint or its topics have changed."""
        context = self._context
        context.check_current()
        for shard, token in context.checkpoints.tokens(context.service, self._held).items():
            if token != self._held[shard].token:
                self._give_up(shard)
        if time.monotonic() >= self._layout_due:
            check_layout(context.deployment.layout, context.broker)
            self._layout_due = time.monotonic() + _LAYOUT_EVERY_S
        partitions = list(self._held.values())
        if messages := self._role.tick(partitions):
            self._publish(messages)
            self._confirm()
        ends = context.broker.ends(self._held)
        lags = {held.shard: max(0, ends[held.shard] - held.saved.offset) for held in partitions}
        self._monitor.audited(lags, sum(len(held.place.ahead) for held in partitions))
        if all(held.place == held.saved for held in partitions):
            self._monitor.saved()
        self._audit_due = time.monotonic() + _AUDIT_EVERY_S


def _is_plain_duplicate(message: Message) -> bool:
    """Such are how the services themselves recover, and no news to anyone."""
    return isinstance(message, Rejected) and message.kind == "duplicate" and message.row is None
