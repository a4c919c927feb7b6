"""Messages between a run's processes. Nothing is stored in this form.

A window's estimate is three objects and three small arrays. Pickled one by one, they would take a
fifth of a long run, so a list of them travels as columns.
"""

from collections.abc import Iterable, Sequence
from itertools import repeat
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from windtwin.core.messages import Estimate, Ledger, Modelled, Scada

_Item = TypeVar("_Item")

_FIELDS: dict[type, tuple[str, ...]] = {
    kind: tuple(kind.__pydantic_fields__) for kind in (Scada, Estimate)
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
    """A model is filled as pydantic would unpickle it."""
    if not issubclass(kind, BaseModel):
        return list(map(kind, *columns))
    names, put, models = _FIELDS[kind], object.__setattr__, []
    given = set(names)
    for fields in map(dict, map(zip, repeat(names), zip(*columns, strict=True))):
        models.append(model := object.__new__(kind))
        put(model, "__dict__", fields)
        put(model, "__pydantic_fields_set__", given)
        put(model, "__pydantic_extra__", None)
        put(model, "__pydantic_private__", None)
    return models
