"""`windtwin mqtt`: receive, hand on, and only then acknowledge."""

import hashlib
import re
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from pathlib import Path

from paho.mqtt.client import MQTTMessage

from windtwin.core.errors import InputError
from windtwin.core.messages import Rejected, Rows
from windtwin.farm.assets import Farm
from windtwin.io.farm_file.loading import load_farm
from windtwin.io.inbound import read_message
from windtwin_services.runtime.bridges.link import Link, Patience, StoppedError
from windtwin_services.runtime.bridges.subscription import STREAMS, Subscription, access_of
from windtwin_services.runtime.settings import Settings


def bridge(
    settings: Settings,
    farm_path: Path,
    stopping: threading.Event,
    note: Callable[[str], None],
    *,
    url: str | None,
    root: str,
    client_id: str | None = None,
) -> None:
    if not re.fullmatch(r"[^#+\0]{0,200}[^#+\0/]", root):
        raise InputError(f"--topic is '{root}'. Give one like farms/north, without + or #.")
    access, farm = access_of(settings), load_farm(farm_path)
    client_id, patience = client_id or _client_id(farm, root), Patience(stopping, note)

    def subscribed(resumed: bool) -> None:
        patience.reset()
        session = "Resumed the session" if resumed else "Earlier messages are not kept: new session"
        note(f"Subscribed to {root}/ at {access.address}. {session} {client_id}.")

    with suppress(StoppedError), closing(Link(settings, farm, url, stopping, note)) as link:
        link.check()
        while not stopping.is_set():
            try:
                with closing(Subscription(access, root, client_id, subscribed)) as subscription:
                    while not stopping.is_set():
                        arrived = subscription.receive()
                        _hand_on(list(_read(farm, root, arrived, note)), link, note)
                        subscription.acknowledge(arrived)
            except OSError as error:
                patience.wait(f"{access.address} cannot be used: {error.strerror or error}.")


def _client_id(farm: Farm, root: str) -> str:
    """The same at every start. Brokers need accept only 23 letters and digits."""
    return "windtwin" + hashlib.blake2b(f"{farm.name}\0{root}".encode(), digest_size=6).hexdigest()


def _read(
    farm: Farm, root: str, arrived: list[MQTTMessage], note: Callable[[str], None]
) -> Iterator[tuple[str, bytes, Rows | Rejected]]:
    for message in arrived:
        topic, body = message.topic, bytes(message.payload)
        stream = next((s for s in STREAMS if f"{topic}/".startswith(f"{root}/{s}/")), None)
        if stream is None:
            note(f"Skipped {topic[:200]}: it is subscribed to from an earlier use of --client-id.")
        elif body:  # An empty one only clears what the broker has retained.
            yield stream, body, read_message(farm, stream, body, topic[:200], 0)[-1]


def _hand_on(
    messages: list[tuple[str, bytes, Rows | Rejected]], link: Link, note: Callable[[str], None]
) -> None:
    if unreadable := [content for *_, content in messages if isinstance(content, Rejected)]:
        first, more = unreadable[0], len(unreadable) - 1
        others = f" So were {more:,} more." if more else ""
        note(f"Rejected on {first.origin}: {first.reason}: {first.found}.{others}")
    if messages:
        link.deliver(lambda outlet: outlet.pass_on(messages))
