"""The base of every part of a model file."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BaseModel, ConfigDict

from windtwin.core.arrays import Packed

#: Far below the largest float, so that squares and their sums stay finite.
LARGEST = 1e60


def _array_of(dtype: type, dimensions: int) -> AfterValidator:
    def check(array: NDArray[Any]) -> NDArray[Any]:
        require(array.dtype == dtype and array.ndim == dimensions, "the array is of the wrong kind")
        require(array.size > 0, "the array is empty")
        require(bool((np.abs(array) < 1e300).all()), "the array has a wild number")
        frozen = np.array(array, order="C")
        frozen.flags.writeable = False
        return frozen

    return AfterValidator(check)


Vector = Annotated[Packed, _array_of(np.float64, 1)]
Matrix = Annotated[Packed, _array_of(np.float64, 2)]
Powers = Annotated[Packed, _array_of(np.int64, 2)]


class Stored(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def require(holds: bool, fault: str = "its arrays do not fit each other") -> None:
    if not holds:
        raise ValueError(fault)
