"""The dashboard stage on Kafka. Its rows commit in PostgreSQL with the numbers they came under."""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from sqlalchemy import Connection, select
from sqlalchemy.dialects.postgresql import insert
from sqlalchemy.exc import DataError, DBAPIError

from windtwin.core.errors import InputError
from windtwin.core.messages import Message, Numbered, Rejected
from windtwin.io.inbound import unreadable
from windtwin.twin.evidence import with_conflicts
from windtwin.twin.isolation import NOT_THE_RECORDS, failure
from windtwin_services.dashboard import set_aside
from windtwin_services.dashboard.recording import Announcer, record, record_farm
from windtwin_services.dashboard.rows import read_rows
from windtwin_services.dashboard.tables import farms, received, upsert
from windtwin_services.dashboard.thinning import Thinner
from windtwin_services.runtime.deployed import handover
from windtwin_services.runtime.deployed.backup import recorded
from windtwin_services.runtime.deployed.checkpoints import RESTORE
from windtwin_services.runtime.deployed.database import changing, open_database, set_up
from windtwin_services.runtime.deployed.publisher import Verbatim
from windtwin_services.runtime.deployed.roles import Context, Held, Receiving
from windtwin_services.runtime.records import READERS

#: A large fleet's numbers are read back less often. A lost row is also noticed by the next one.
_CHECKED_A_SECOND = 300
#: By then Redis has a handover's state on its disk.
_FORGET_HANDOVER_S = 60
#: Results wait while old ones are thinned.
_THINNING_S = 0.1


class Recording(Receiving):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._engine = open_database(context.settings)
        self._check_due, self._announcer = 0.0, Announcer()
        self._retried: list[set_aside.Retry] = []
        self._thinner = Thinner(context.settings.thin_after_days)
        self._idle_s = 3 * context.settings.session_seconds
        self._forget_due = time.monotonic() + _FORGET_HANDOVER_S
        with changing(self._engine, self._idle_s) as connection:
            handover.share(connection)
            set_up(connection)
            self._check_owner(connection)
            context.check_current()  # Or an old farm's turbines could replace a newer one's.
            record_farm(connection, self._farm, context.deployment.id)

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def _changing(self) -> Iterator[Connection]:
        """What was fetched before a handover must not be written after it."""
        with changing(self._engine, self._idle_s) as connection:
            handover.share(connection)
            self._check_owner(connection)
            yield connection

    def _check_owner(self, connection: Connection) -> None:
        if set(connection.scalars(select(farms.c.deployment))) - {self._context.deployment.id}:
            self._context.check_current()
            raise InputError(
                "The database holds the history of another deployment than the one in Redis. "
                f"Check WINDTWIN_DATABASE and WINDTWIN_REDIS. {RESTORE}"
            )

    def step(self, partitions: Sequence[Held[Message]]) -> list[Message]:
        """Returns the conflicts, which are recorded when they come back on `rejected`."""
        conflicts: list[Message] = []
        for held in partitions:
            if messages := list(self._take(held)):
                repeats = [m for m in messages if isinstance(m, Rejected) and m.row is not None]
                others = [m for m in messages if getattr(m, "row", None) is None]
                with self._changing() as connection:
                    self._record(connection, _new(connection, held.shard.topic, others))
                    conflicts += compared(connection, repeats)
        return conflicts

    def _record(self, connection: Connection, messages: list[Message]) -> None:
        """A row that the database refuses is no outage, and waiting would not mend it."""
        try:
            with connection.begin_nested():
                record(connection, self._farm, messages)
        except Exception as error:
            is_outage = isinstance(error, DBAPIError) and not isinstance(error, DataError)
            if is_outage or isinstance(error, NOT_THE_RECORDS):
                raise
            if len(messages) == 1:
                cause = error.orig if isinstance(error, DataError) else error
                record(connection, self._farm, [self._refusal(messages[0], cause)])
                return
            for half in (messages[: len(messages) // 2], messages[len(messages) // 2 :]):
                self._record(connection, half)

    def _refusal(self, message: Message, cause: Any) -> Rejected:
        if isinstance(message, Numbered):
            return failure("dashboard", message, cause)
        return unreadable("rejected", message.model_dump_json().encode(), cause, "rejected", 0)

    def tick(self, partitions: Sequence[Held[Message]]) -> list[Message]:
        self._check_numbers(partitions)
        if time.monotonic() > self._forget_due:
            with self._changing() as connection:
                handover.forget(connection)
            self._forget_due = math.inf
        if not any(held.shard.topic == "rejected" for held in partitions):
            return []
        if self._thinner.is_due:
            with self._changing() as connection:
                self._thinner.work(connection, _THINNING_S)
        # The replica that records what is set aside, so that it forgets one before it fails again.
        with self._engine.connect() as connection:
            self._retried = set_aside.retries(connection)
            notices = self._announcer.due(connection)
        return [*map(self._again, self._retried), *notices]

    def _again(self, retry: set_aside.Retry) -> Verbatim:
        former_ids = self._context.deployment.former_ids(self._farm)
        body = renamed(former_ids, retry.body) if retry.topic == "observations" else retry.body
        return Verbatim(topic=retry.topic, turbine=retry.turbine, body=body)

    def confirmed(self) -> None:
        if self._retried:
            with self._changing() as connection:
                set_aside.forget(connection, self._retried)
            self._retried = []

    def _check_numbers(self, partitions: Sequence[Held[Message]]) -> None:
        if time.monotonic() < self._check_due:
            return
        with self._changing() as connection:
            numbers = recorded(connection)
        self._check_due = time.monotonic() + len(numbers) / _CHECKED_A_SECOND
        for held in partitions:
            for turbine, number in held.place.taken.items():
                _check_has(
                    held.shard.topic, turbine, number, numbers.get((held.shard.topic, turbine), 0)
                )


def compared(history: Connection, rejections: Iterable[Rejected]) -> list[Rejected]:
    """Without the duplicates, but for those whose values differ from the history's."""
    judged = with_conflicts(partial(read_rows, history), filter(_can_be_looked_up, rejections))
    return [each for each in judged if each.kind != "duplicate" and each.row is None]


def _can_be_looked_up(rejection: Rejected) -> bool:
    """Any writer may have made it, and the database's refusal would pass for an outage."""
    return abs(rejection.time or 0) < 2**62 and "\0" not in (rejection.turbine or "")


def renamed(former_ids: dict[str, str], body: bytes) -> bytes:
    """An observation that ingest made before its turbine was renamed, under the present id."""
    with suppress(ValueError):
        if (
            former_ids
            and (old := READERS["observations"].validate_json(body)).turbine in former_ids
        ):
            own = old.model_copy(update={"turbine": former_ids[old.turbine]})
            return bytes(own.model_dump_json().encode())
    return body


def _new(connection: Connection, topic: str, messages: list[Message]) -> list[Message]:
    """Those not yet recorded. An old revision must not replace a newer one in a replay."""
    numbered = [message for message in messages if isinstance(message, Numbered)]
    if not numbered:
        return messages
    turbines = sorted({message.turbine for message in numbered})
    # An upsert that changes nothing locks each row, whether or not it was there.
    lock = insert(received).values([{"topic": topic, "turbine": t, "number": 0} for t in turbines])
    lock = lock.on_conflict_do_update(received.primary_key, set_={"topic": topic})
    rows = connection.execute(lock.returning(received.c.turbine, received.c.number))
    last = {row.turbine: row.number for row in rows}
    new = [message for message in messages if not isinstance(message, Numbered)]
    for message in numbered:
        _check_has(topic, message.turbine, message.number - 1, last[message.turbine])
        if message.number > last[message.turbine]:
            last[message.turbine] = message.number
            new.append(message)
    upsert(connection, received, [{"topic": topic, "turbine": t, "number": last[t]} for t in last])
    return new


def _check_has(topic: str, turbine: str, expected: int, found: int) -> None:
    if found < expected:
        raise InputError(
            f"History is lost: the database has {found} of the {expected} messages of {turbine} "
            f"that were recorded from {topic}. Check WINDTWIN_DATABASE. {RESTORE}"
        )
