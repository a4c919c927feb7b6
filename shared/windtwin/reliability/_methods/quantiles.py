"""The normal quantiles of a digitally shifted net, by a series that is quicker than scipy's."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats, Ints

BITS, _CELLS = 30, 1024
#: So many cells at either end are too curved for the series, and are left to scipy.
_TAIL = 16
_MIDDLES = ndtri((np.arange(_CELLS) + 0.5) / _CELLS)
#: For each cell, the normal quantile at its middle and the slope there.
_QUANTILES = np.column_stack([_MIDDLES, np.sqrt(2 * np.pi) * np.exp(_MIDDLES**2 / 2)])


def shifted_normals(net: NDArray[np.int32], shifts: NDArray[np.int32]) -> Floats:
    """(shifts, points, dimensions), from shares that are integers of `BITS` bits."""
    normals = np.empty(len(shifts) * net.size)
    tails = _shifted(net, shifts, _QUANTILES, normals)
    normals[tails] = ndtri(normals[tails])
    return normals.reshape(len(shifts), *net.shape)


@compiled(error_model="numpy")
def _shifted(
    net: NDArray[np.int32], shifts: NDArray[np.int32], quantiles: Floats, normals: Floats
) -> Ints:
    """Fills `normals` by Taylor's series, to 1e-9. Returns the tails, which are left as shares."""
    tails, place, found = np.empty(len(normals), np.int64), 0, 0
    for shift in range(len(shifts)):
        for point in range(len(net)):
            for axis in range(net.shape[1]):
                normals[place] = share = ((net[point, axis] ^ shifts[shift, axis]) + 0.5) / 2**BITS
                cell = int(share * _CELLS)
                if _TAIL <= cell < _CELLS - _TAIL:
                    x, d = quantiles[cell, 0], quantiles[cell, 1] * (share - (cell + 0.5) / _CELLS)
                    rest = (1 + 2 * x * x) * (1 / 6) + d * x * (7 / 24 + x * x / 4)
                    normals[place] = x + d * (1 + d * (x / 2 + d * rest))
                else:
                    tails[found] = place
                    found += 1
                place += 1
    return tails[:found]
