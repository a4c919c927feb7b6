"""One run: files through all stages into a store."""

import time
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from pathlib import Path
from typing import Any

from joblib import cpu_count
from sqlalchemy import Connection
from threadpoolctl import threadpool_limits

from windtwin.core.messages import Quiet, Rejected
from windtwin.farm.assets import Farm
from windtwin.io.farm_file.loading import load_farm
from windtwin.twin.continuity import basis_of, check_continues
from windtwin.twin.feeding import Listener, Losses, Spooled, ingest_files
from windtwin.twin.states import next_save
from windtwin_services.dashboard import queries
from windtwin_services.dashboard.recording import record, record_farm
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.embedded.crew import Crew, edition_of
from windtwin_services.runtime.embedded.turbines import STAGES, Advance, Turbines
from windtwin_services.runtime.embedded.twin import Twin, turbines_in
from windtwin_services.runtime.spool import Spool, values_in

#: A batch ends at this many SCADA rows, where a hundred values of signal count as one.
_BATCH_ROWS = 4000
#: Fewer rows are done sooner than other processes have started.
_WORTH_A_CREW = 30_000
#: More would only wait for the run's own process, which assesses and writes.
_MOST_JOBS = 4
#: Less than live, since work that is lost is only done again.
_SAVING_SHARE = 0.02
RUNNING = "Running"


def run(
    farm_path: Path,
    paths: Sequence[Path],
    folder: Path,
    listener: Listener,
    *,
    turbine: str | None = None,
    start: int | None = None,
    jobs: int | None = None,
) -> dict[str, Any]:
    """Returns the status, with this run's `rows`."""
    edition, farm = edition_of(farm_path), load_farm(farm_path)
    with suppress(store.NoStoreError), store.reading(folder) as connection:
        check_store(connection, farm, farm_path)
    crew = Crew(edition, basis_of(farm))
    # The matrices are small: more threads only wait for each other, and change the last bits.
    with closing(crew), closing(Spool(_mustering(crew, jobs))) as spool, threadpool_limits(1):
        read, rejected = ingest_files(
            farm, paths, spool.add, listener, turbine=turbine, start=start
        )
        with store.writing(folder) as connection:
            adopt(connection, farm, farm_path)
            twin = Twin(farm, connection, _turbines(farm, crew, spool, connection))
            unused = _feed(farm, spool, connection, twin, listener)
            status = queries.status(connection)
    rows = {kind: unused[kind] for kind in ("duplicate", "too_late", "rejected")}
    rows["rejected"] += rejected
    if rows["too_late"]:
        listener.note(
            f"{rows['too_late']:,} rows came too late for this store (see lateness_days). To use "
            "them, rebuild: run all the data together into a new store."
        )
    return status | {"rows": {"used": read - sum(rows.values()), **rows}}


def adopt(connection: Connection, farm: Farm, farm_path: Path) -> None:
    """Makes the store this farm file's, if it may continue what is there."""
    check_store(connection, farm, farm_path)
    store.write_note(connection, "basis", basis_of(farm))
    store.write_note(connection, "log", None)  # A backup that goes on leaves its log.
    record_farm(connection, farm, None)


def check_store(connection: Connection, farm: Farm, farm_path: Path) -> None:
    load = partial(store.read_state, connection, "damage")
    if basis := store.read_note(connection, "basis"):
        check_continues(basis, farm, farm_path, load, "run all the data into a new store")


def _mustering(crew: Crew, jobs: int | None) -> Callable[[Spool], None]:
    """Starts the crew as soon as the data read so far is worth one."""
    most = jobs or min(cpu_count(), _MOST_JOBS)

    def muster(spool: Spool) -> None:
        if (jobs or spool.cost >= _WORTH_A_CREW) and (count := min(most, len(spool.costs))) > 1:
            crew.muster(count)

    return muster


def _turbines(farm: Farm, crew: Crew, spool: Spool, connection: Connection) -> Turbines | Crew:
    if not crew:
        return turbines_in(farm, connection)
    stored = {stage: store.read_states(connection, stage) for stage in STAGES}
    crew.assign({turbine: spool.costs[turbine] for turbine in farm.assets}, stored)
    return crew


def _feed(
    farm: Farm, spool: Spool, connection: Connection, twin: Twin, listener: Listener
) -> Counter[str]:
    """Returns the rows that the stages did not use, by kind."""
    position, unused = 0, Counter[str]()
    progress = store.read_note(connection, "progress")
    if progress and progress["fingerprint"] == spool.fingerprint:
        position, unused = progress["position"], Counter(progress["unused"])
        listener.note("Continuing a run of the same data that was interrupted.")
    for rejections in spool.rejections():
        record(connection, farm, rejections)
    losses, total = Losses(), len(spool)

    def tally(refused: list[Rejected]) -> None:
        unused.update(rows_refused(refused, len(farm.assets)))
        for rejection in refused:
            if rejection.kind in ("rejected", "value"):
                losses.add(rejection)

    def commit(progress: dict[str, Any] | None) -> None:
        store.write_note(connection, "progress", progress)
        connection.commit()

    for refused, entries, saved in _fed(twin, batches(spool, position)):
        tally(refused)
        position += entries
        if saved:
            commit({"fingerprint": spool.fingerprint, "position": position, "unused": unused})
        listener.progress(RUNNING, position / total)
    for long in (False, True):  # Who is silent can be told once every window has closed.
        tally(twin.feed((Quiet(turbine=turbine, long=long) for turbine in farm.assets), save=long))
    commit(None)
    for note in losses.notes():
        listener.note(note)
    return unused


def _fed(
    twin: Twin, batches: Iterable[tuple[list[Spooled], int]]
) -> Iterator[tuple[list[Rejected], int, bool]]:
    """What each batch left unused, its entries, and whether the states were saved after it."""
    begun: deque[tuple[Callable[[], Advance], int, bool]] = deque()
    due = next_save(time.monotonic())
    for batch, entries in batches:
        if save := time.monotonic() >= due:
            due = next_save(time.monotonic() - twin.saving_s, _SAVING_SHARE)
        begun.append((twin.begin(batch, save), entries, save))
        if len(begun) > twin.lead:
            oldest, entries, save = begun.popleft()
            yield twin.finish(oldest), entries, save
    for oldest, entries, save in begun:
        yield twin.finish(oldest), entries, save


def batches(spool: Spool, position: int) -> Iterator[tuple[list[Spooled], int]]:
    batch: list[Spooled] = []
    entries = weight = 0
    for group, count in spool.groups(position):
        batch += group
        entries += count
        weight += sum(1 + values_in(observation) // 100 for observation in group)
        if weight >= _BATCH_ROWS:
            yield batch, entries
            batch, entries, weight = [], 0, 0
    if batch:
        yield batch, entries


def rows_refused(refused: list[Rejected], turbines: int) -> Counter[str]:
    """A wave row went to every turbine, and is used if any of them used it."""
    rows = Counter[str]()
    waves: dict[int | None, dict[str | None, list[str]]] = defaultdict(lambda: defaultdict(list))
    for rejection in refused:
        if rejection.stream == "waves":
            waves[rejection.time][rejection.turbine].append(rejection.kind)
        else:
            rows[rejection.kind] += rejection.count
    for verdicts in waves.values():
        if len(verdicts) == turbines:
            rows.update(min(verdicts.values(), key=lambda kinds: (len(kinds), kinds)))
    return rows
