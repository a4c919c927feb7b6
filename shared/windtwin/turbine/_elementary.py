"""exp and log for compiled loops. A call of the system's would keep a loop out of vector registers.

The wind's spectra need about twenty of them for each frequency of each window, so these save over a
tenth of a replay. They are good to two units in the last place.
"""

import math

import numpy as np

from windtwin.core._compiling import compiled

#: ln 2 in two parts, of which the first can be multiplied by any exponent exactly.
_LN2_HIGH, _LN2_LOW = math.floor(math.log(2) * 2**32) / 2**32, 1.9082149292705877e-10
#: Adding this rounds to a whole number, and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2**52
_TAYLOR = tuple(1 / math.factorial(n) for n in range(14))
_ARTANH = tuple(2 / n for n in range(1, 22, 2))
_BITS_OF_ROOT_HALF, _BITS_OF_ONE, _BITS_OF_ROUNDER = (
    np.array([math.sqrt(0.5), 1.0, _ROUNDER]).view(np.uint64).tolist()
)


@compiled(error_model="numpy", forceinline=True, fastmath={"contract"})
def exp(x: float) -> float:
    """It goes no lower than 1e-307, and no higher than 1e307."""
    x = -707.0 if x < -707.0 else 707.0 if x > 707.0 else x
    rounded = x * (1 / math.log(2)) + _ROUNDER
    twos = rounded - _ROUNDER
    r, c = x - twos * _LN2_HIGH - twos * _LN2_LOW, _TAYLOR
    r2 = r * r
    r4 = r2 * r2
    high = c[8] + c[9] * r + r2 * (c[10] + c[11] * r) + r4 * (c[12] + c[13] * r)
    middle = c[4] + c[5] * r + r2 * (c[6] + c[7] * r)
    series = 1 + (r + r2 * (c[2] + c[3] * r) + r4 * (middle + r4 * high))
    power = (np.float64(rounded).view(np.uint64) + np.uint64(1023)) << np.uint64(52)
    return float(series * np.uint64(power).view(np.float64))


@compiled(error_model="numpy", forceinline=True, fastmath={"contract"})
def log(x: float) -> float:
    """NaN for what is not finite, or is under 1e-307."""
    # x is a power of two times a number between the roots of a half and of two.
    bits = np.float64(x).view(np.uint64) + np.uint64(_BITS_OF_ONE - _BITS_OF_ROOT_HALF)
    biased = np.uint64((bits >> np.uint64(52)) + np.uint64(_BITS_OF_ROUNDER)).view(np.float64)
    near_one = (bits & np.uint64(2**52 - 1)) + np.uint64(_BITS_OF_ROOT_HALF)
    twos, rest = biased - (_ROUNDER + 1023), np.uint64(near_one).view(np.float64)
    ratio, c = (rest - 1) / (rest + 1), _ARTANH
    r = ratio * ratio
    r2 = r * r
    r4 = r2 * r2
    high = c[4] + c[5] * r + r2 * (c[6] + c[7] * r) + r4 * (c[8] + c[9] * r + r2 * c[10])
    series = c[0] + (c[1] * r + r2 * (c[2] + c[3] * r) + r4 * high)
    found = twos * _LN2_HIGH + (ratio * series + twos * _LN2_LOW)
    return float(found) if (x >= 1e-307) & (x < np.inf) else np.nan
