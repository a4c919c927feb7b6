"""The topics, who reads them, and where a key goes."""

from dataclasses import dataclass
from typing import NamedTuple

from kafka.partitioner.default import murmur2

from windtwin.core.messages import Input, Stream

#: Twice what ingest takes, so that an oversized message is rejected where its sender can see why.
LARGEST_RECORD_BYTES = 8 * 2**20


class Plan(NamedTuple):
    by_turbine: bool
    retention_days: int


PLANS = {
    "scada": Plan(True, 30),
    "signals": Plan(True, 14),
    "waves": Plan(False, 30),
    "events": Plan(False, 365),
    "observations": Plan(True, 14),
    "windows": Plan(True, 30),
    "estimates": Plan(False, 30),
    "reliability": Plan(True, 30),
    "alerts": Plan(False, 365),
    "rejected": Plan(False, 30),
}
#: Ingest keeps these level in time. Events pass at once.
PACED: tuple[Stream, ...] = ("waves", "scada", "signals")
INPUTS: tuple[Input, ...] = (*PACED, "events")
NUMBERED = ("windows", "estimates", "reliability", "alerts")
READS: dict[str, tuple[str, ...]] = {
    "ingest": INPUTS,
    "damage": ("observations",),
    "assimilation": ("windows",),
    "reliability": ("estimates",),
    "dashboard": (*NUMBERED, "rejected"),
}
#: Headers. On the numbered topics the first names the deployment that issued a record. The second
#: marks a repeated row on `windows`, which only the dashboard reads.
STAMP, REPEAT = "windtwin-deployment", "windtwin-repeat"


class Shard(NamedTuple):
    """One partition of a topic, which is named without its prefix."""

    topic: str
    number: int


@dataclass(frozen=True)
class Topic:
    #: A topic that was deleted and made again has another id.
    id: str
    partitions: int


Layout = dict[str, Topic]


def shards_of(layout: Layout, topics: tuple[str, ...]) -> list[Shard]:
    """A deployment or a backup of release 0.2 has no `events`."""
    return [Shard(t, n) for t in topics if t in layout for n in range(layout[t].partitions)]


def key_for(topic: str, turbine: str | None, farm_name: str) -> str:
    """Reliability sees the whole farm, so its estimates stay together."""
    return turbine if turbine and topic != "estimates" else farm_name


def shard_for(layout: Layout, topic: str, key: str) -> Shard:
    """As Java's client chooses, but from the stored count, which cannot change under us."""
    return Shard(topic, (murmur2(key.encode()) & 0x7FFFFFFF) % layout[topic].partitions)
