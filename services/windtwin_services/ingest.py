"""The ingest service: `scada`, `signals`, `waves` and `events` in, `observations` out.

It has no state. It holds back a topic that runs ahead of one with a backlog.
"""

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import cast

from windtwin.core.messages import Input, Message, Rejected, WeldEvent
from windtwin.core.time import DAY, WINDOW, now
from windtwin.twin.ingest import against_clock, ingest_message
from windtwin_services.runtime.deployed.feed import Record
from windtwin_services.runtime.deployed.roles import Context, Held, Role
from windtwin_services.runtime.deployed.topics import INPUTS, PACED, Shard, shards_of

#: Well within the damage stage's grace, so that a window closes once, with signals and SCADA.
_SIGNALS_LEAD = 2 * WINDOW
_MOST_WAITING = 200
_MOST_WAITING_BYTES = 4 * 2**20


@dataclass
class _Entry:
    #: The earliest event time of this record and those waiting behind it, so that one stamp far
    #: ahead does not hold back its partition.
    due: int
    size: int
    outputs: list[Message]


class Ingesting(Role[_Entry]):
    saves_at_once = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        assets, former_ids = self._farm.assets, context.deployment.former_ids(self._farm)
        also = {old: assets[new] for old, new in former_ids.items()}
        self._by_any_id = replace(self._farm, assets=assets | also)

    def wants_more(self, held: Held[_Entry]) -> bool:
        waiting = held.waiting
        return len(waiting) < _MOST_WAITING and (
            len(waiting) < 2 or sum(entry.size for _, entry in waiting) < _MOST_WAITING_BYTES
        )

    def receive(self, held: Held[_Entry], records: list[Record]) -> None:
        stream, present = cast(Input, held.shard.topic), now()
        origin = f"{self._context.broker.name(stream)}/{held.shard.number}"
        farm = self._farm if stream == "waves" else self._by_any_id
        for offset, body, *_, sent_at in records:
            outputs, _ = ingest_message(farm, stream, body, origin, offset, present, sent_at)
            times = [each.time for each in outputs if not isinstance(each, Rejected | WeldEvent)]
            marked: list[Message] = [against_clock(output, present) for output in outputs]
            entry = _Entry(min(present, *times) if times else 0, len(body), marked)
            for _, earlier in reversed(held.waiting) if times else ():
                if 0 < earlier.due <= entry.due:
                    break
                earlier.due = min(earlier.due, entry.due)
            held.waiting.append((offset, entry))

    def step(self, partitions: Sequence[Held[_Entry]]) -> list[Message]:
        if not any(held.waiting for held in partitions):
            return []
        ends = self._context.broker.ends(shards_of(self._context.deployment.layout, INPUTS))
        floors = self._backlogs(partitions, ends)
        by_shard = {held.shard: held for held in partitions}
        heads = [_head(held) for held in partitions if held.waiting]
        heapq.heapify(heads)
        outputs: list[Message] = []
        while heads:
            due, _, shard = heapq.heappop(heads)
            held = by_shard[shard]
            held.place.reached = due or held.place.reached
            if due > self._limit(shard.topic, floors):
                floors[shard.topic] = min(floors[shard.topic], due)
                continue
            outputs += held.waiting.popleft()[1].outputs
            if held.waiting:
                heapq.heappush(heads, _head(held))
            elif held.position < ends[shard]:
                floors[shard.topic] = min(floors[shard.topic], held.place.reached or 0)
        return outputs

    def _backlogs(
        self, partitions: Sequence[Held[_Entry]], ends: dict[Shard, int]
    ) -> dict[str, float]:
        """By topic, the earliest time of the partitions whose next record is not at hand."""
        others = set(ends) - {held.shard for held in partitions}
        places = self._context.checkpoints.places("ingest", others)
        behind = [(s, place) for s, place in places.items() if place.offset < ends[s]]
        behind += [
            (h.shard, h.place) for h in partitions if not h.waiting and h.position < ends[h.shard]
        ]
        floors: dict[str, float] = dict.fromkeys(INPUTS, math.inf)
        for shard, place in behind:
            floors[shard.topic] = min(floors[shard.topic], place.reached or 0)
        return floors

    def _limit(self, topic: str, floors: dict[str, float]) -> float:
        slow = min(DAY, self._farm.lateness // 2)
        return min(
            floor + (min(_SIGNALS_LEAD, slow) if "signals" in (topic, other) else slow)
            for other, floor in floors.items()
            if other != topic and other in PACED
        )


def _head(held: Held[_Entry]) -> tuple[int, int, Shard]:
    """Within a window the sea comes first and signals last, as in a run."""
    return held.waiting[0][1].due, INPUTS.index(cast(Input, held.shard.topic)), held.shard
