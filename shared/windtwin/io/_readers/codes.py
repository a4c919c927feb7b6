"""The numbers that loggers write for "no value", told from the same numbers as real values."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from windtwin.core.arrays import Floats, Mask
from windtwin.core.quantities import Quantity
from windtwin.io._readers.numbers import without_codes

_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99_999, 999_999)
#: The limits of Campbell's two-byte numbers and of 16-bit integers.
_LIMITS = (6999, 7999, 32_767, 32_768)
COMMON_CODES = tuple(sign * code for code in (*_NINES, *_LIMITS) for sign in (-1, 1))

#: 99 is too ordinary a value to suspect.
_SUSPECTS = tuple(code for code in COMMON_CODES if not 0 < code < 999)
_STEPS = 41
#: Times the upper quartile of the steps nearby: seven standard deviations, if they are normal.
_REACH = 6


def impossible_codes(
    kinds: Iterable[tuple[Quantity, str]], highest: float = np.inf
) -> tuple[float, ...]:
    """The common codes that are no real value in any of these quantities and units."""
    possible = np.zeros(len(COMMON_CODES), dtype=bool)
    for quantity, unit in kinds:
        factor, offset = quantity.conversion(unit)
        values = np.array(COMMON_CODES) * factor + offset
        possible |= (values >= quantity.low) & (values <= min(quantity.high, highest))
    return tuple(code for code, real in zip(COMMON_CODES, possible, strict=True) if not real)


def codes_in_rows(
    values: Mapping[str, Floats], impossible: Mapping[str, Sequence[float]], are_samples: bool
) -> dict[str, Mask]:
    """999 kW can be real, but not in a row whose pitch is 999 as well."""
    sure = {name: _among(column, impossible.get(name, ())) for name, column in values.items()}
    if are_samples:
        return sure
    found = {}
    for name, column in values.items():
        echoed = np.any([sure[other] & (values[other] == column) for other in values], axis=0)
        found[name] = sure[name] | (echoed & _among(column, _SUSPECTS)) | _lone_negatives(column)
    return found


def _among(values: Floats, codes: Sequence[float]) -> Mask:
    return np.isfinite(values) & np.isnan(without_codes(values, codes))


def _lone_negatives(values: Floats) -> Mask:
    """-99 is a bearing or a power only where other values are negative, and as far."""
    suspect = _among(values, _SUSPECTS) & (values < 0)
    return suspect & (values / 2 < np.fmin.reduce(values[~suspect], initial=0))


class CodeSieve:
    """For one channel. A signal passes through -999 in small steps, and leaps to it as a code."""

    def __init__(self) -> None:
        self._recent: Floats = np.empty(0)

    def codes_in(self, values: Floats) -> Mask:
        suspect = _among(values, _SUSPECTS)
        ordinary = np.isfinite(values) & ~suspect
        known = len(self._recent)
        real = np.concatenate([self._recent, values[ordinary]])
        self._recent = real[-_STEPS:].copy()
        if suspect.any() and real.size:
            following = known + np.cumsum(ordinary)[suspect]
            suspect[suspect] = _out_of_reach(values[suspect], real, following)
        return suspect


def _out_of_reach(codes: Floats, real: Floats, following: np.ndarray) -> Mask:
    from scipy.ndimage import percentile_filter  # Slow to import, and seldom needed.

    with np.errstate(over="ignore"):
        steps = np.abs(np.diff(real)) if real.size > 2 else np.zeros(1)
        usual = percentile_filter(steps, 75, size=min(_STEPS, len(steps)))
        if len(steps) < _STEPS:  # The leap over the code itself may be one of these few.
            usual[:] = np.quantile(steps, 0.75, method="lower")
        before, after = (real.take(following + side, mode="clip") for side in (-1, 0))
        leap = np.minimum(np.abs(codes - before), np.abs(codes - after))
        # A quiet signal still moves by its last digit.
        far: Mask = leap > _REACH * usual.take(following, mode="clip") + 0.01 * np.abs(codes)
    return far
