"""Recorded data through the stages in time order, as if it had come live."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby
from typing import TypeVar

import numpy as np

from windtwin.core._pages import from_frame, to_frame
from windtwin.core.messages import (
    CONFLICT,
    Quiet,
    Rejected,
    Scada,
    ScadaSamples,
    SeaState,
    Signals,
    Stop,
)
from windtwin.core.time import window_of
from windtwin.twin.damage.recalled import Handover, Recalled
from windtwin.twin.feeding import Listener, Losses, Spooled
from windtwin.twin.pipeline import Advance, Pipeline
from windtwin.twin.states import next_save

RUNNING = "Running"
#: Within a window the sea comes first and signals last, so that it closes once, complete.
WAVES, STOPS, SCADA, SIGNALS, RECALLED, HANDOVER = range(6)
_KINDS: dict[type, int] = {SeaState: WAVES, Stop: STOPS, Scada: SCADA, ScadaSamples: SCADA}
_KINDS |= {Signals: SIGNALS, Recalled: RECALLED, Handover: HANDOVER}
Replayed = Spooled | Recalled | Handover
#: A batch ends at this many SCADA rows, where a hundred values of signal count as one.
_BATCH_ROWS, _RECALLED_VALUES = 4000, 2500
#: Less than live, since work that is lost is only done again.
_SAVING_SHARE = 0.02

_Fed = TypeVar("_Fed", Spooled, Replayed)
#: Observations that go through the stages together, and how many they were before any were joined.
Group = tuple[list[_Fed], int]


def replay_order(observation: Replayed) -> tuple[int, int, str]:
    """The key to sort by. Observations with the same key stay in the order in which they came."""
    return window_of(observation.time), _KINDS[type(observation)], observation.turbine


def values_in(observation: Replayed) -> int:
    """Of signals, or as many as would take the stages as long."""
    if isinstance(observation, Recalled):
        return _RECALLED_VALUES
    if not isinstance(observation, Signals):
        return 0
    return len(observation.sample_times) * len(observation.channels)


def spooled(part: Recalled | Handover) -> bytes:
    return to_frame(type(part), part)


def unspooled(kind: int, body: bytes) -> Recalled | Handover:
    part: Recalled | Handover = from_frame(
        Recalled if kind == RECALLED else Handover, body, "spool"
    )
    return part


def groups_of(in_order: Iterable[_Fed]) -> Iterator[Group[_Fed]]:
    for (start, kind), alike in groupby(in_order, lambda each: replay_order(each)[:2]):
        if kind == WAVES:  # A row's copies stay together, so that it is tallied once.
            seas = list(alike)
            yield seas, len(seas)
        elif kind == SIGNALS:
            for turbine, own in groupby(alike, lambda each: each.turbine):
                blocks = [block for block in own if isinstance(block, Signals)]
                yield [_one_block(turbine, start, blocks)], len(blocks)
        else:
            yield from (([row], 1) for row in alike)


def _one_block(turbine: str, start: int, blocks: list[Signals]) -> Signals:
    """All of a window's rows in one table, so a ring may be spread over files and chunks."""

    def values(block: Signals, name: str) -> np.ndarray:
        return block.channels.get(name, np.full(len(block.sample_times), np.nan))

    names = sorted({name for block in blocks for name in block.channels})
    channels = {name: np.concatenate([values(block, name) for block in blocks]) for name in names}
    times = np.concatenate([block.sample_times for block in blocks])
    return Signals(turbine=turbine, time=start, sample_times=times, channels=channels)


def batches_of(in_order: Iterable[_Fed]) -> Iterator[Group[_Fed]]:
    batch: list[_Fed] = []
    entries = weight = 0
    for group, count in groups_of(in_order):
        batch += group
        entries += count
        weight += sum(1 + values_in(observation) // 100 for observation in group)
        if weight >= _BATCH_ROWS:
            yield batch, entries
            batch, entries, weight = [], 0, 0
    if batch:
        yield batch, entries


@dataclass
class Progress:
    #: How many observations there are, and how many have been through the stages.
    total: int
    position: int = 0
    #: The rows that the stages did not use, by kind.
    unused: Counter[str] = field(default_factory=Counter)


def replay(
    pipeline: Pipeline,
    in_order: Iterable[Replayed],
    progress: Progress,
    listener: Listener,
    saved: Callable[[], None] = lambda: None,
) -> None:
    """Feeds the observations from `progress.position` on, and closes every window at the end.

    `saved` is called whenever the store's states, its history and `progress` agree. They do at the
    end too, which is left to the caller.
    """
    turbines, losses = pipeline.farm.assets, Losses()

    def tally(refused: list[Rejected]) -> None:
        progress.unused.update(rows_refused(refused, len(turbines)))
        for rejection in refused:
            if rejection.kind in ("rejected", "value"):
                losses.add(rejection)
            progress.unused["conflicts"] += rejection.count * (rejection.reason == CONFLICT)

    for refused, entries, was_saved in _fed(pipeline, batches_of(in_order)):
        tally(refused)
        progress.position += entries
        if was_saved:
            saved()
        listener.progress(RUNNING, min(progress.position / progress.total, 1.0))
    for long in (False, True):  # Who is silent can be told once every window has closed.
        tally(pipeline.feed((Quiet(turbine=id_, long=long) for id_ in turbines), save=long))
    for note in losses.notes():
        listener.note(note)


def _fed(
    pipeline: Pipeline, batches: Iterable[Group[Replayed]]
) -> Iterator[tuple[list[Rejected], int, bool]]:
    """What each batch left unused, its entries, and whether the states were saved after it."""
    begun: deque[tuple[Callable[[], Advance], int, bool]] = deque()
    due = next_save(time.monotonic())
    for batch, entries in batches:
        if save := time.monotonic() >= due:
            due = next_save(time.monotonic() - pipeline.saving_s, _SAVING_SHARE)
        begun.append((pipeline.begin(batch, save), entries, save))
        if len(begun) > pipeline.turbines.lead:
            oldest, entries, save = begun.popleft()
            yield pipeline.finish(oldest), entries, save
    for oldest, entries, save in begun:
        yield pipeline.finish(oldest), entries, save


def rows_refused(refused: list[Rejected], turbines: int) -> Counter[str]:
    """A wave row went to every turbine, and is used if any of them used it."""
    rows = Counter[str]()
    waves: dict[int | None, dict[str | None, list[str]]] = defaultdict(lambda: defaultdict(list))
    for rejection in refused:
        if rejection.stream == "waves" and rejection.turbine is None:
            rows[rejection.kind] += rejection.count
        elif rejection.stream == "waves":
            waves[rejection.time][rejection.turbine].append(rejection.kind)
        elif rejection.stream in ("scada", "signals"):  # Others are no rows, but made of them.
            rows[rejection.kind] += rejection.count
    for verdicts in waves.values():
        if len(verdicts) == turbines:
            rows.update(min(verdicts.values(), key=lambda kinds: (len(kinds), kinds)))
    return rows


def row_counts(read: int, rejected: int, unused: Counter[str]) -> dict[str, int]:
    """What became of the rows that were `read`, of which ingest had `rejected` some."""
    rows = {kind: unused[kind] for kind in ("duplicate", "too_late", "rejected")}
    rows["rejected"] += rejected
    return {"used": read - sum(rows.values()), **rows}
