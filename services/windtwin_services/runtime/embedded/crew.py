"""A run's turbines spread over processes. Each turbine stays with one, which holds its states."""

import gc
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from windtwin.core.errors import InputError
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.continuity import Basis, basis_of
from windtwin.twin.states import owner_of
from windtwin_services.runtime.embedded.carrying import Columns
from windtwin_services.runtime.embedded.turbines import STAGES, Advance, Batches, Turbines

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


class Crew:
    def __init__(self, edition: Edition | None, basis: Basis) -> None:
        """Without an edition it stays empty."""
        self._edition, self._basis = edition, basis
        self._members: list[ProcessPoolExecutor] = []
        self._starts: list[Future[None]] = []
        self._places: dict[str, int] = {}

    def muster(self, count: int) -> None:
        """Starts that many in all. They take seconds, which is best spent reading the files."""
        # A forked process would inherit the locks of the readers' threads.
        context = multiprocessing.get_context("spawn")
        while self._edition and len(self._members) < count:
            self._members.append(ProcessPoolExecutor(1, context, _set_up, gc.get_threshold()))
            self._starts.append(self._members[-1].submit(_start, self._edition, self._basis))

    def __len__(self) -> int:
        return len(self._members)

    def assign(self, loads: Mapping[str, int], stored: _Frames) -> None:
        self._places = _shared_out(loads, len(self))
        shares: list[_Frames] = [{stage: {} for stage in STAGES} for _ in self._members]
        for stage, frames in stored.items():
            for key, frame in frames.items():
                shares[self._places[owner_of(key)]][stage][key] = frame
        with _explained():
            for member, share in zip(self._members, shares, strict=True):
                self._starts.append(member.submit(_hand_over, share))

    def close(self) -> None:
        for member in self._members:
            member.shutdown(cancel_futures=True)

    def begin(self, batches: Batches, save: bool) -> Callable[[], Advance]:
        with _explained():
            futures = [
                member.submit(_advance, self._own(batches, number), save)
                for number, member in enumerate(self._members)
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


# The rest runs in a member's process.

_turbines: Turbines
_stored: _Frames = {}


def _set_up(*collecting: int) -> None:
    gc.set_threshold(*collecting)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The run decides when its members end.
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
    _turbines = Turbines(farm, lambda stage: lambda key: _stored[stage].pop(key, None))


def _hand_over(stored: _Frames) -> None:
    _stored.update(stored)


def _advance(batches: Batches, save: bool) -> bytes:
    """As bytes, which the run unpacks only when their turn has come."""
    advance = _turbines.advance(batches, save)
    for outcome in advance.outcomes.values():
        outcome.estimates = Columns(outcome.estimates)
    return pickle.dumps(advance)
