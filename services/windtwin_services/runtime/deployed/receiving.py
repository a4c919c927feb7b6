"""Reading the services' own topics, where a receiver takes exactly the next number."""

import json
import logging
from collections.abc import Iterator
from typing import Annotated, Any

from pydantic import Field, TypeAdapter, ValidationError

from windtwin.core.errors import InputError
from windtwin.core.messages import Estimate, Message, Numbered, Observation, Pause, Rejected, Window
from windtwin.io.inbound import unreadable
from windtwin.twin.results import Alert, Assessment
from windtwin_services.runtime.deployed.checkpoints import Place
from windtwin_services.runtime.deployed.feed import Record
from windtwin_services.runtime.deployed.roles import Held, Role
from windtwin_services.runtime.deployed.topics import Shard, key_for, shard_for

_log = logging.getLogger("windtwin")

READERS: dict[str, TypeAdapter[Any]] = {
    "observations": TypeAdapter(Observation),
    "windows": TypeAdapter(Annotated[Window | Pause, Field(discriminator="type")]),
    "estimates": TypeAdapter(Estimate),
    "reliability": TypeAdapter(Assessment),
    "alerts": TypeAdapter(Alert),
    "rejected": TypeAdapter(Rejected),
}


class Receiving(Role[Message]):
    """A record that another writer has put on the topic is read as its own rejection."""

    def receive(self, held: Held[Message], records: list[Record]) -> None:
        held.waiting.extend((record.offset, self._read(held.shard, record)) for record in records)

    def _read(self, shard: Shard, record: Record) -> Message:
        origin = f"{self._context.broker.name(shard.topic)}/{shard.number}"
        try:
            message = READERS[shard.topic].validate_json(record.body)
            if not isinstance(message, Rejected):
                self._check_belongs(shard, message.turbine)
        except (ValidationError, InputError) as error:
            if (version := _version(record.body)) > 1:
                raise InputError(
                    f"{origin} holds a message of version {version} at offset {record.offset}. "
                    "Upgrade this service."
                ) from None
            return unreadable(shard.topic, record.body, error, origin, record.offset)
        return message

    def _check_belongs(self, shard: Shard, turbine: str) -> None:
        if turbine not in self._farm.assets:
            raise InputError(f"the farm file has no turbine '{turbine[:100]}'")
        key = key_for(shard.topic, turbine, self._farm.name)
        if shard != shard_for(self._context.deployment.layout, shard.topic, key):
            raise InputError("it is on the wrong partition")

    def _take(self, held: Held[Message]) -> Iterator[Any]:
        while held.waiting:
            _, message = held.waiting.popleft()
            if not isinstance(message, Numbered) or _is_next(held.place, held.shard, message):
                yield message


def _is_next(place: Place, shard: Shard, message: Numbered) -> bool:
    """One out of turn comes again in turn, after the send before it that failed."""
    turbine, expected = message.turbine, place.taken.get(message.turbine, 0) + 1
    if message.number > expected:
        if turbine not in place.ahead:
            _log.warning("Waiting for number %d of %s on %s.", expected, turbine, shard.topic)
        place.ahead[turbine] = max(message.number, place.ahead.get(turbine, 0))
    elif message.number == expected:
        place.taken[turbine] = expected
        if place.ahead.get(turbine) == expected:
            del place.ahead[turbine]
    return message.number == expected


def _version(body: bytes) -> int:
    try:
        version = json.loads(body)["version"]
    except (ValueError, LookupError, TypeError, RecursionError):
        return 0
    return version if isinstance(version, int) else 0
