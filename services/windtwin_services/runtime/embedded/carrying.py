"""Results from a run's processes to its own. Nothing is stored in this form.

A window's estimate is three models and three small arrays. Their own ways of being pickled would
take a tenth of a long run.
"""

import io
import pickle
from typing import Any

import numpy as np
from pydantic import BaseModel

from windtwin._messages import Estimate, Ledger, Modelled

_FIELDS: dict[type[BaseModel], set[str]] = {
    kind: set(kind.model_fields) for kind in (Estimate, Ledger, Modelled)
}


def pickled(results: object) -> bytes:
    pickler = pickle.Pickler(buffer := io.BytesIO())
    pickler.dispatch_table = {np.ndarray: _array, **dict.fromkeys(_FIELDS, _model)}
    pickler.dump(results)
    return buffer.getvalue()


def _array(array: Any) -> tuple[Any, ...]:
    return np.ndarray, (array.shape, array.dtype, bytearray(array.tobytes()))


def _model(model: Any) -> tuple[Any, ...]:
    return _revived, (type(model), model.__dict__)


def _revived(kind: type[BaseModel], fields: dict[str, Any]) -> BaseModel:
    model, put = kind.__new__(kind), object.__setattr__
    put(model, "__dict__", fields)
    put(model, "__pydantic_fields_set__", _FIELDS[kind])
    put(model, "__pydantic_extra__", None)
    put(model, "__pydantic_private__", None)
    return model
