"""Files to Kafka or to a served twin, in time order, as a gateway would send them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from windtwin._farm.farm import Farm
from windtwin._farm.loading import load_farm
from windtwin._inbound import blocks_of, write_block, write_row, write_rows, write_stop
from windtwin._messages import Scada, ScadaSamples, SeaState, Signals, Stop
from windtwin._quantities import SENSORS
from windtwin._time import DAY
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.publisher import Publisher
from windtwin_services.runtime.files import Listener, spool_files
from windtwin_services.runtime.posting import Served
from windtwin_services.runtime.settings import Settings
from windtwin_services.runtime.spool import Spool, Spooled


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
    server = Served(settings, url) if url else Broker(settings)
    with closing(server), closing(Spool()) as spool:
        if isinstance(server, Served):
            server.check_farm(farm.name)
        read, rejected = spool_files(farm, paths, spool, listener, turbine=turbine, start=start)
        rows = {"sent": read - rejected, "rejected": rejected}
        document: dict[str, Any] = {"version": 1, "farm": farm.name, "rows": rows}
        if isinstance(server, Served):
            messages = _send_in_order(farm, spool, server, listener)
            return document | {"messages": dict(messages), "received": dict(server.rows)}
        with closing(Publisher(server, server.make_topics(), farm.name)) as publisher:
            for rejections in spool.rejections():
                publisher.publish(rejections)
                publisher.confirm()
            return document | {"messages": dict(_send_in_order(farm, spool, publisher, listener))}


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
