"""The files that a history was made from, with their checksums, as the farm's record keeps them.

Every query reads that record, so it is bounded. A listing names its first files. Each later run
adds one entry for all its other files, and the oldest of those entries are merged.
"""

from collections.abc import Sequence
from weakref import WeakKeyDictionary

from windtwin.farm.assets import Farm
from windtwin.io.files import checksum_of
from windtwin_services.dashboard.queries import Document

_NAMED_FILES = 100
_BATCHES = 20
_EMPTY: Document = {"files": [], "batches": []}
_FARM_FILES: WeakKeyDictionary[Farm, list[Document]] = WeakKeyDictionary()


def farm_files(farm: Farm) -> list[Document]:
    """As they were at the first call. Make that on loading: an edit may come before the record."""
    if farm not in _FARM_FILES:
        _FARM_FILES[farm] = [checksum_of(path) for path in farm.files]
    return _FARM_FILES[farm]


def no_inputs(has_results: bool) -> Document:
    return {
        "farm": [],
        "replaced": _EMPTY,
        "data": _EMPTY,
        "streamed": False,
        "began_unrecorded": has_results,
    }


def with_inputs(old: Document, farm: Farm, data: Sequence[Document], streamed: bool) -> Document:
    in_force = farm_files(farm)
    replaced = [file for file in old["farm"] if file["sha256"] and file not in in_force]
    return old | {
        "farm": in_force,
        "replaced": _listed(old["replaced"], replaced),
        "data": _listed(old["data"], data),
        "streamed": old["streamed"] or streamed,
    }


def _listed(listing: Document, files: Sequence[Document]) -> Document:
    distinct = {(file["name"], file["sha256"]): file for file in (*listing["files"], *files)}
    ordered, batches = list(distinct.values()), listing["batches"]
    if rest := [file | {"count": 1} for file in ordered[_NAMED_FILES:]]:
        batch = _combined(rest)
        batches = batches + [batch] * all(batch["sha256"] != each["sha256"] for each in batches)
    if len(batches) > _BATCHES:
        batches = [_combined(batches[:2]), *batches[2:]]
    return {"files": ordered[:_NAMED_FILES], "batches": batches}


def _combined(entries: Sequence[Document]) -> Document:
    """Under the first one's name. A sum is the same in any order and grouping of the files."""
    total = sum(int(entry["sha256"], 16) for entry in entries) % 2**256
    sums = {key: sum(entry[key] for entry in entries) for key in ("count", "bytes")}
    return {"name": entries[0]["name"], **sums, "sha256": f"{total:064x}"}
