"""Which turbines a new farm file continues, and the record of what a reassessment has changed."""

from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version

from windtwin.core.errors import InputError, suggest
from windtwin.core.time import iso, now
from windtwin.farm.assets import Asset, Farm
from windtwin.twin.continuity import Basis, changes_between
from windtwin.twin.history import Document, damage_by_source
from windtwin.twin.reassessment.archive import Approximations

_MOST_FILES, _MOST_CHANGES = 100, 200


def same_turbines(
    farm: Farm, basis: Basis, record: Document, stored: Collection[str]
) -> dict[str, str]:
    """From a stored id to the one that it now has. `record` is the history's of the farm."""
    renames: dict[str, str] = {}
    gone = [turbine for turbine in basis["turbines"] if turbine not in farm.assets]
    for asset in (asset for asset in farm.assets.values() if asset.id not in stored):
        alike = [turbine for turbine in gone if _stands_for(asset, turbine, basis, record)]
        if (old := asset.formerly or (alike[0] if len(alike) == 1 else None)) is None:
            continue
        if old not in stored:
            hint = suggest(old, stored)
            raise InputError(f"{asset.id} was formerly '{old}', which the store lacks. {hint}")
        if old in renames or old in farm.assets:
            raise InputError(f"Two turbines claim the evidence of '{old}'. Rename one at a time.")
        renames[old] = asset.id
    return renames


def _stands_for(asset: Asset, turbine: str, basis: Basis, record: Document) -> bool:
    """No two turbines were put up in one place on one day."""
    position = record.get("positions_m", {}).get(turbine)
    same_day = basis["turbines"][turbine]["commissioned"] == asset.basis["commissioned"]
    return same_day and position is not None and tuple(position) == asset.position_m


@dataclass(frozen=True)
class Summary:
    number: int
    files: Sequence[Document]
    replace: bool
    #: With the rows that were in conflict, and those that have replaced others.
    tally: Counter[str]
    approximations: Approximations

    def document(
        self,
        farm: Farm,
        basis: Basis,
        renames: dict[str, str],
        others: list[str],
        before: Document,
        after: Document,
    ) -> Document:
        """`others` name the assumptions that have changed, and the last two are statuses."""
        turbines = {renames.get(id_, id_): own for id_, own in basis["turbines"].items()}
        changes = [f"turbine {old} is now called {new}" for old, new in renames.items()]
        changes += changes_between(basis | {"turbines": turbines}, farm)
        if len(changes) > _MOST_CHANGES:
            changes[_MOST_CHANGES:] = [f"and {len(changes) - _MOST_CHANGES:,} more"]
        if others:
            changes.append(
                f"among the report's assumptions, these have changed: {', '.join(others)}"
            )
        were = {renames.get(id_, id_): own for id_, own in before["turbines"].items()}
        return {
            "version": 1,
            "number": self.number,
            "time": iso(now() // 10**6 * 10**6),
            "as_of": after["as_of"],
            "windtwin": version("windtwin"),
            "replace": self.replace,
            "changes": changes,
            "files": list(self.files[:_MOST_FILES]),
            "file_count": len(self.files),
            "conflicts": self.tally["conflicts"],
            "replaced": self.tally["replaced"],
            "welds": list(_welds(were, after["turbines"])),
            "approximated": self.approximations.listed(),
        }


def _welds(before: Document, after: Document) -> Iterator[Document]:
    for turbine in after | before:
        were, are = (each.get(turbine, {}).get("welds", {}) for each in (before, after))
        for weld in are | were:
            figures = {"before": _figures(were.get(weld)), "after": _figures(are.get(weld))}
            yield {"turbine": turbine, "weld": weld, **figures}


def _figures(weld: Document | None) -> Document | None:
    if weld is None:
        return None
    life = weld.get("permissible_life") or {}
    return {
        "damage": weld["damage"],
        **damage_by_source(weld),
        "annual_pf": weld["annual_pf"],
        "permissible_life_years": life.get("years"),
        "permissible_until": life.get("until"),
    }
