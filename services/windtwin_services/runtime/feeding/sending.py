"""Files to Kafka or to a served twin, in time order, as a gateway would send them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from functools import cached_property
from pathlib import Path
from typing import Any

from windtwin.core.messages import Rejected, Rows, Scada, ScadaSamples, SeaState, Signals, Stop
from windtwin.core.quantities import SENSORS
from windtwin.core.time import DAY
from windtwin.farm.assets import Farm
from windtwin.io.farm_file.loading import load_farm
from windtwin.io.inbound import blocks_of, write_block, write_row, write_rows, write_stop
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.publisher import Publisher
from windtwin_services.runtime.feeding.files import Listener, spool_files
from windtwin_services.runtime.feeding.posting import Served
from windtwin_services.runtime.feeding.spool import Spool, Spooled
from windtwin_services.runtime.settings import Settings


def send(
    settings: Settings,
    farm_path: Path,
    paths: Sequence[Path],
    listener: Listener,
    *,
    turbine: str | None = None,
    start: int | None = None,
    url: str | None = None,
) -> dict[str, Any]:
    """Every file is read to its end first, so a bad one sends nothing."""
    farm = load_farm(farm_path)
    with closing(Outlet(settings, farm, url)) as outlet, closing(Spool()) as spool:
        read, rejected = spool_files(farm, paths, spool, listener, turbine=turbine, start=start)
        rows = {"sent": read - rejected, "rejected": rejected}
        return {"version": 1, "farm": farm.name, "rows": rows} | outlet.send(spool, listener)


class Outlet:
    """Kafka, or the twin that is served at `url`. A call returns once all is acknowledged."""

    def __init__(self, settings: Settings, farm: Farm, url: str | None) -> None:
        self._farm = farm
        with ExitStack() as stack:
            self._server = Served(settings, url) if url else Broker(settings)
            stack.callback(self._server.close)
            if isinstance(self._server, Served):
                self._server.check_farm(farm.name)
            self._stack = stack.pop_all()

    def close(self) -> None:
        self._stack.close()

    @cached_property
    def _publisher(self) -> Publisher | Served:
        if isinstance(self._server, Served):
            return self._server
        publisher = Publisher(self._server, self._server.make_topics(), self._farm.name)
        return self._stack.enter_context(closing(publisher))

    def send(self, spool: Spool, listener: Listener) -> dict[str, Any]:
        """Returns the messages by topic, and what a served twin made of their rows."""
        publisher = self._publisher
        if isinstance(publisher, Served):
            publisher.rows.clear()
            messages = _send_in_order(self._farm, spool, publisher, listener)
            return {"messages": dict(messages), "received": dict(publisher.rows)}
        for rejections in spool.rejections():
            publisher.publish(rejections)
            publisher.confirm()
        return {"messages": dict(_send_in_order(self._farm, spool, publisher, listener))}

    def pass_on(self, messages: Iterable[tuple[str, bytes, Rows | Rejected]]) -> None:
        """A gateway's messages as they came: each with its topic, and what it was read as."""
        publisher = self._publisher
        for topic, body, content in messages:
            if isinstance(content, Rows):
                asset = self._farm.asset_named(content.turbine)
                publisher.send(topic, asset.id if asset else self._farm.name, body)
            elif isinstance(publisher, Served):
                publisher.send_unreadable(topic, body)
            else:
                publisher.publish([content])
        publisher.confirm()


def _send_in_order(
    farm: Farm, spool: Spool, publisher: Publisher | Served, listener: Listener
) -> Counter[str]:
    """Ingest can pace only what the broker has, so no topic may get far ahead in the client."""
    messages, done, total = Counter[str](), 0, len(spool)
    confirm_at, stride = 0, min(DAY, farm.lateness // 4)
    for group, count in spool.groups(0):
        if (time := group[0].time) >= confirm_at:
            publisher.confirm()
            confirm_at = time + stride
        if isinstance(group[0], Signals):
            confirm_at = time + 1
        for topic, key, body in _records(farm, group):
            publisher.send(topic, key, body)
            messages[topic] += 1
        done += count
        listener.progress("Sending", done / total)
    publisher.confirm()
    return messages


def _records(farm: Farm, group: list[Spooled]) -> Iterator[tuple[str, str, bytes]]:
    for observation in group:
        match observation:
            case Scada():
                yield "scada", observation.turbine, write_row(observation)
            case ScadaSamples():
                yield from (("scada", observation.turbine, row) for row in write_rows(observation))
            case Stop():
                yield "scada", observation.turbine, write_stop(observation)
            case SeaState() if observation.turbine == group[0].turbine:  # Ingest copies it anew.
                yield "waves", farm.name, write_row(observation)
            case Signals():
                sensors = farm.assets[observation.turbine].sensors
                units = {name: SENSORS[sensors[name].kind].unit for name in observation.channels}
                for block in blocks_of(observation):
                    yield "signals", block.turbine, write_block(block, units)
