"""What would fail a deployment's reassessment after hours, found before it begins."""

import math
import shutil
import time
from collections.abc import Sequence
from pathlib import Path

from sqlalchemy import Connection, func, select

from windtwin.core.errors import InputError
from windtwin_services.dashboard import tables
from windtwin_services.runtime.deployed.broker import Broker
from windtwin_services.runtime.deployed.checkpoints import Checkpoints
from windtwin_services.runtime.deployed.topics import READS, Layout, shards_of

#: The copy, the log of the one transaction that rewrites it, and a margin.
_COPIES = 2.5
#: Well below what one core does, with the copying both ways.
_WINDOWS_A_SECOND, _FILE_BYTES_A_SECOND = 500, 100_000
#: For the services to start, and read their inputs again.
_RESTART_S = 3600


def check_room(history: Connection, paths: Sequence[Path], folder: Path) -> None:
    sizes = (func.pg_table_size(func.to_regclass(name)) for name in tables.history.tables)
    stored = sum(size or 0 for size in history.execute(select(*sizes)).one())
    needed, free = _COPIES * (stored + _bytes_in(paths)), shutil.disk_usage(folder).free
    if free < needed:
        raise InputError(
            f"The reassessment needs about {needed / 1e6:,.0f} MB in {folder.parent}, which has "
            f"{free / 1e6:,.0f} MB free. Set TMPDIR to a folder with more room."
        )


def check_retention(
    history: Connection,
    paths: Sequence[Path],
    broker: Broker,
    checkpoints: Checkpoints,
    layout: Layout,
) -> None:
    """Kafka must keep what the services have yet to take, until they have come back."""
    windows = history.scalar(select(func.count()).select_from(tables.windows)) or 0
    lasts_s = _RESTART_S + windows / _WINDOWS_A_SECOND + _bytes_in(paths) / _FILE_BYTES_A_SECOND
    for service in ("ingest", "damage"):
        for topic in READS[service]:
            places = checkpoints.places(service, shards_of(layout, (topic,)))
            starts, kept_s = broker.starts(places), broker.retention_s(topic)
            if any(place.offset < starts[shard] for shard, place in places.items()):
                raise InputError(
                    f"Records of {broker.name(topic)} have expired before the {service} service "
                    "took them. Mend that first (see Failures in docs/operations/running.md)."
                )
            if math.isinf(kept_s):
                continue
            lasting = broker.first_since(places, time.time() + lasts_s - kept_s)
            if kept_s < lasts_s or any(p.offset < lasting[shard] for shard, p in places.items()):
                raise InputError(
                    f"The reassessment may take {lasts_s / 3600:.1f} hours, and records of "
                    f"{broker.name(topic)} that it needs could expire sooner. Raise the topic's "
                    "retention.ms, or let the services catch up first."
                )


def _bytes_in(paths: Sequence[Path]) -> int:
    files = (file for path in paths for file in (path.rglob("*") if path.is_dir() else [path]))
    return sum(file.stat().st_size for file in files if file.is_file())
