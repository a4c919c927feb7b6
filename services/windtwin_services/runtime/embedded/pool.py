"""A run's turbines spread over processes. Each turbine stays with one, which holds its states.

A window's estimate is three objects and three small arrays. A list of them travels as columns,
which pickle in half the time and so save 6 % of a replay.
"""

import gc
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import numpy as np
from pydantic import BaseModel
from threadpoolctl import threadpool_limits

from windtwin.core.errors import InputError
from windtwin.core.estimates import Estimate, Ledger, Modelled
from windtwin.core.messages import Scada
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.continuity import Basis, basis_of
from windtwin.twin.pipeline import STAGES, Advance, Batches, Turbines
from windtwin.twin.states import owner_of

_Item = TypeVar("_Item")

_FIELDS: dict[type, tuple[str, ...]] = {
    kind: tuple(kind.model_fields) for kind in (Scada, Estimate)
} | {kind: kind.__match_args__ for kind in (Ledger, Modelled)}


class Columns(list[_Item]):
    """Comes out of a pickle as a plain list. What its items shared, they still share."""

    def __reduce__(self) -> tuple[Any, ...]:
        kind: Any = type(self[0]) if len(set(map(type, self))) == 1 else None
        if kind in _FIELDS:
            columns = zip(*map(attrgetter(*_FIELDS[kind]), self), strict=True)
            return _revived, (kind, [Columns(column) for column in columns])
        if kind is np.ndarray and _stackable(self):
            return list, (np.array(self),)
        return list, (tuple(self),)


def _stackable(arrays: Sequence[Any]) -> bool:
    layouts = set(map(attrgetter("shape", "dtype"), arrays))
    return len(layouts) == 1 and arrays[0].ndim > 0 and len(set(map(id, arrays))) == len(arrays)


def _revived(kind: type, columns: list[Iterable[Any]]) -> list[Any]:
    if not issubclass(kind, BaseModel):
        return list(map(kind, *columns))
    rows = zip(*columns, strict=True)
    return [kind.model_validate(dict(zip(_FIELDS[kind], row, strict=True))) for row in rows]


#: By stage and key.
_Frames = dict[str, dict[str, bytes]]


class Edition(NamedTuple):
    """A farm file as the run read it. Each process reads it again, and must find the same."""

    path: Path
    modified_ns: int


def edition_of(farm_path: Path) -> Edition | None:
    """None for what cannot be read twice, such as a pipe."""
    return Edition(farm_path, farm_path.stat().st_mtime_ns) if farm_path.is_file() else None


def _shared_out(loads: Mapping[str, int], processes: int) -> dict[str, int]:
    """Each turbine's process: the heaviest first, to the one that has least."""
    totals, places = [0] * processes, {}
    for turbine in sorted(loads, key=loads.__getitem__, reverse=True):
        places[turbine] = least = totals.index(min(totals))
        totals[least] += loads[turbine] + 1
    return places


class Pool:
    lead = 2

    def __init__(self, edition: Edition | None, basis: Basis) -> None:
        """Without an edition it stays empty."""
        self._edition, self._basis = edition, basis
        self._workers: list[ProcessPoolExecutor] = []
        self._starts: list[Future[None]] = []
        self._places: dict[str, int] = {}

    def grow_to(self, count: int) -> None:
        """Starts that many in all. They take seconds, which is best spent reading the files."""
        # A forked process would inherit the locks of the readers' threads.
        context = multiprocessing.get_context("spawn")
        while self._edition and len(self._workers) < count:
            self._workers.append(ProcessPoolExecutor(1, context, _set_up, gc.get_threshold()))
            self._starts.append(self._workers[-1].submit(_start, self._edition, self._basis))

    def __len__(self) -> int:
        return len(self._workers)

    def assign(self, loads: Mapping[str, int], stored: _Frames) -> None:
        self._places = _shared_out(loads, len(self))
        shares: list[_Frames] = [{stage: {} for stage in STAGES} for _ in self._workers]
        for stage, frames in stored.items():
            for key, frame in frames.items():
                if (owner := owner_of(key)) in self._places:  # Or it has been removed.
                    shares[self._places[owner]][stage][key] = frame
        with _explained():
            for worker, share in zip(self._workers, shares, strict=True):
                self._starts.append(worker.submit(_hand_over, share))

    def close(self) -> None:
        for worker in self._workers:
            worker.shutdown(cancel_futures=True)

    def begin(self, batches: Batches, save: bool) -> Callable[[], Advance]:
        with _explained():
            futures = [
                worker.submit(_advance, self._own(batches, number), save)
                for number, worker in enumerate(self._workers)
            ]
        return lambda: self._joined(futures, list(batches), save)

    def _own(self, batches: Batches, number: int) -> Batches:
        return {id_: Columns(each) for id_, each in batches.items() if self._places[id_] == number}

    def _joined(self, futures: list[Future[bytes]], order: list[str], save: bool) -> Advance:
        with _explained():
            for start in self._starts:
                start.result()
            parts: list[Advance] = [pickle.loads(future.result()) for future in futures]
        whole = Advance({id_: parts[self._places[id_]].outcomes[id_] for id_ in order})
        if save:
            whole.frames = {stage: {} for stage in STAGES}
            whole.saving_s = max(part.saving_s for part in parts)
            for part in parts:
                for stage, frames in (part.frames or {}).items():
                    whole.frames[stage] |= frames
        return whole


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise InputError(
            "A process of this run was killed, perhaps for want of memory. Run the same command "
            "again, with fewer --jobs: it goes on from its last commit."
        ) from None


# The rest runs in a worker's process.

_turbines: Turbines
_stored: _Frames = {}


def _set_up(*collecting: int) -> None:
    gc.set_threshold(*collecting)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The run decides when its workers end.
    threading.Thread(target=_end_with_parent, daemon=True).start()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _start(edition: Edition, basis: Basis) -> None:
    global _turbines
    farm = load_farm(edition.path)
    if edition_of(edition.path) != edition or basis_of(farm) != basis:
        raise InputError(f"{edition.path} was changed during the run. Run the same command again.")
    threadpool_limits(1)
    gc.freeze()
    _turbines = Turbines(farm, lambda stage, key: _stored[stage].pop(key, None))


def _hand_over(stored: _Frames) -> None:
    _stored.update(stored)


def _advance(batches: Batches, save: bool) -> bytes:
    """As bytes, which the run unpacks only when their turn has come."""
    advance = _turbines.advance(batches, save)
    for outcome in advance.outcomes.values():
        outcome.estimates = Columns(outcome.estimates)
    return pickle.dumps(advance)
