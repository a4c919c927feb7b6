"""Fleet calibration: the model's error by operating regime, learned where gauges are.

It is lent to the welds at the same height on turbines of the same kind.

The error is the logarithm of a factor on stress. It is smooth over the regimes, so that one which
the gauges have not seen borrows from those that they have.
"""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np

from windtwin.core.arrays import Floats, Mask
from windtwin.farm._stochastic import log_spread
from windtwin.farm.assets import Asset, Farm
from windtwin.fatigue._rainflow import DEL_SLOPE
from windtwin.turbine._conditions import PRODUCING, REGIMES

#: The last axis of a turbine's sums over windows: n x range^4 by the gauges and by the model, their
#: squares, and their product.
PAIR_SUMS = 5
#: A window's scatter until the windows show their own, and how many windows that guess is worth.
_WINDOW_SPREAD, _GUESS_WORTH = 0.18, 3
#: So many windows in a row tell as much as one.
_ALIKE = 1.5
#: What never averages out.
_REGIME_SPREAD = 0.02
#: Between turbines of one model, unless they show more.
TURBINE_SPREAD = 0.05
#: Of a weld's stress that is sensed from gauges at another height.
SENSING_SPREAD = 0.05
#: A turbine further than this from the model, in the model's deviations, has a wrong gain or unit.
_PLAUSIBLE = 4.0
#: Gauges this far from a real model, or from a generic one, contradict it: about four deviations.
_MISMATCH, _GENERIC_MISMATCH = 1.6, 2.6
#: Results are rounded, so that not every window of one turbine moves all the others.
_STEP = 0.002


def _correlation() -> Floats:
    """Half of the error is common to all regimes, and a fifth to all producing or all standing."""
    index = np.arange(REGIMES)
    alike = (index < PRODUCING) == (index < PRODUCING)[:, None]
    return 0.5 + alike * (0.2 + 0.3 * np.exp(-np.abs(index - index[:, None]) / 2))


_CORRELATION = _correlation()


def pair_sums(measured: Floats, modelled: Floats) -> Floats:
    """What windows add, from their sums of n x range^4."""
    return np.stack([measured, modelled, measured**2, modelled**2, measured * modelled], axis=-1)


class GaugedTurbines:
    """The turbines whose gauges have seen one place. Arrays have a row for each."""

    def __init__(self, pairs: Mapping[str, tuple[Floats, bool]]) -> None:
        """Each has its sums, (regimes, PAIR_SUMS), and whether it sensed from another height."""
        self.rows = {turbine: row for row, turbine in enumerate(pairs)}
        self.sensed = np.array([sensed for _, sensed in pairs.values()], dtype=bool)
        sums = np.array([sums for sums, _ in pairs.values()]).reshape(-1, REGIMES, PAIR_SUMS)
        self.errors, self.variances = _errors(sums)

    def update(self, turbine: str, sums: Floats) -> None:
        self.errors[self.rows[turbine]], self.variances[self.rows[turbine]] = _errors(sums)


@dataclass(frozen=True)
class Correction:
    """For one weld. Tuples have an entry a regime."""

    log_factor: tuple[float, ...]
    #: The deviation of the error that is left, apart from that of the turbine's own gauges.
    spread: tuple[float, ...]
    #: How much of the error of the turbine's own gauges has passed into the factor.
    own_share: tuple[float, ...]
    #: How many gauged turbines it rests on.
    teachers: int
    #: The stress by the turbine's own gauges over the model's, if that is beyond the threshold.
    mismatch: float | None = None


def mismatch_ratio(asset: Asset, weld: int) -> float:
    """How far the gauges' stress may lie from the model's, either way."""
    usual = _GENERIC_MISMATCH if asset.is_generic_at(weld) else _MISMATCH
    return asset.thresholds.model_mismatch_ratio or usual


def calibrate(
    gauged: GaugedTurbines,
    subject: str | None,
    model_spread: float,
    gauge_spread: float,
    threshold: float = _MISMATCH,
) -> Correction | None:
    """`subject` is the turbine that it is for, if that has gauges too."""
    found = _pooled(gauged, subject, model_spread, gauge_spread)
    if (row := gauged.rows.get(subject or "")) is None:
        return found
    level = float(_mean(gauged.errors[row], gauged.variances[row], 0))
    if abs(level) <= np.log(threshold) or (1 / gauged.variances[row]).sum() < 50:
        return found
    none, spread = (0.0,) * REGIMES, (model_spread,) * REGIMES
    if level > 0:
        found = Correction((level,) * REGIMES, spread, (1.0,) * REGIMES, 1)
    found = found or Correction(none, spread, none, 0)
    return replace(found, mismatch=round(float(np.exp(level)), 2))


def _pooled(
    gauged: GaugedTurbines, subject: str | None, model_spread: float, gauge_spread: float
) -> Correction | None:
    errors, variances = gauged.errors, gauged.variances
    kept = np.abs(_mean(errors, variances, 1)) < _PLAUSIBLE * model_spread
    kept &= np.isfinite(variances).any(axis=1)
    if not kept.any():
        return None
    errors, variances = errors[kept], variances[kept]
    own = np.flatnonzero(kept) == gauged.rows.get(subject or "", -1)
    apart = max(TURBINE_SPREAD**2 + gauge_spread**2, _disagreement(errors, variances))
    weights = 1 / (variances + apart * ~own[:, None])
    seen = weights.sum(axis=0) > 0
    weights = weights[:, seen] / weights[:, seen].sum(axis=0)
    noise = (weights**2 * np.nan_to_num(variances[:, seen], posinf=0.0)).sum(axis=0)
    gain, left = _smoothing(seen, noise + _REGIME_SPREAD**2, model_spread)
    # Each gauged turbine's part in each regime's factor.
    parts = weights @ gain.T
    lent = parts[~own].sum(axis=0)
    left += apart * (parts[~own] ** 2).sum(axis=0) + (apart - gauge_spread**2) * lent**2
    left += (SENSING_SPREAD * parts[gauged.sensed[kept]].sum(axis=0)) ** 2
    factor = gain @ (weights * errors[:, seen]).sum(axis=0)
    found = factor, np.sqrt(left + _REGIME_SPREAD**2), parts[own].sum(axis=0)
    log_factor, spread, own_share = (np.round(np.array(found) / _STEP) * _STEP + 0.0).tolist()
    return Correction(tuple(log_factor), tuple(spread), tuple(own_share), len(errors))


def _errors(sums: Floats) -> tuple[Floats, Floats]:
    """Each turbine's in each regime, and its variance, which is infinite without data."""
    known = (sums > 0).all(axis=-1)
    measured, modelled, measured_squared, modelled_squared, product = sums[known].T
    ratio = measured / modelled
    # A few windows do most of the damage, and so count for most of the ratio.
    windows = modelled**2 / modelled_squared
    misfit = (measured_squared / ratio**2 - 2 * product / ratio) / modelled_squared + 1
    scatter = _GUESS_WORTH * _WINDOW_SPREAD**2 + windows * np.maximum(misfit, 0) / DEL_SLOPE**2
    errors, variances = np.zeros(known.shape), np.full(known.shape, np.inf)
    errors[known] = np.log(ratio) / DEL_SLOPE
    variances[known] = _ALIKE * scatter / (_GUESS_WORTH + windows - 1) / windows
    return errors, variances


def _mean(errors: Floats, variances: Floats, axis: int) -> Floats:
    weights = 1 / (variances + _REGIME_SPREAD**2)
    return (weights * errors).sum(axis=axis) / np.maximum(weights.sum(axis=axis), 1e-30)


def _disagreement(errors: Floats, variances: Floats) -> float:
    """The variance between the turbines' levels, beyond what their few windows explain."""
    if len(errors) < 2:
        return 0.0
    levels = _mean(errors - _mean(errors, variances, 0), variances, 1)
    chance = 1 / (1 / variances).sum(axis=1)
    return float(levels.var(ddof=1) - chance.mean())


def _smoothing(seen: Mask, noise: Floats, model_spread: float) -> tuple[Floats, Floats]:
    """A Gaussian process: from the regimes seen to all, and the variance that it leaves."""
    across = model_spread**2 * _CORRELATION[:, seen]
    gain = across @ np.linalg.inv(across[seen] + np.diag(noise))
    return gain, np.maximum(model_spread**2 - (gain * across).sum(axis=1), 0.0)


#: A weld learns from those within this distance of its elevation.
_SAME_PLACE_M = 2.0
#: By gauged turbine, its weld, and whether that is sensed from gauges at another height.
_Places = dict[str, tuple[int, bool]]


def _kind(asset: Asset, weld: int) -> Hashable:
    """What makes the model's error the same: the model, and any surrogate that gives the loads."""
    turbine = asset.turbine
    channels = turbine.channels_of(weld)
    table = (
        channels
        and turbine.load_surrogate
        and (turbine.load_surrogate.surrogate, turbine.load_surrogate.feeds, channels.outputs)
    )
    return turbine.model, table


@lru_cache(maxsize=4)
def _places(farm: Farm) -> dict[str, list[_Places]]:
    """For each weld of each turbine, the gauged welds that calibrate it."""
    kinds = {
        id_: [_kind(a, w) for w in range(len(a.turbine.welds))] for id_, a in farm.assets.items()
    }
    gauged = defaultdict(list)
    for asset in (asset for asset in farm.assets.values() if asset.rings):
        for index, weld in enumerate(asset.turbine.welds):
            sensed = all(ring.weld != weld for ring in asset.rings)
            gauged[kinds[asset.id][index]].append((asset.id, index, sensed, weld.elevation_m))

    @cache
    def sources(kind: Hashable, elevation_m: float) -> _Places:
        near = [entry for entry in gauged[kind] if abs(entry[3] - elevation_m) <= _SAME_PLACE_M]
        near.sort(key=lambda entry: (entry[2], abs(entry[3] - elevation_m)), reverse=True)
        return dict(sorted({entry[0]: entry[1:3] for entry in near}.items()))

    return {
        id_: [sources(k, w.elevation_m) for k, w in zip(kinds[id_], a.turbine.welds, strict=True)]
        for id_, a in farm.assets.items()
    }


class FleetCalibration:
    """The corrections that the farm's gauges give so far."""

    def __init__(self, farm: Farm, pairs_of: Callable[[str], Floats | None]) -> None:
        self._farm, self._pairs_of, self._places = farm, pairs_of, _places(farm)
        self._known: dict[Hashable, Correction | None] = {}
        self._gauged: dict[int, tuple[_Places, GaugedTurbines]] = {}

    def update_from(self, turbine: str) -> None:
        """To be called when its pairs have changed."""
        self._known = {}
        for key, (places, gauged) in list(self._gauged.items()):
            if turbine not in places:
                continue
            if turbine in gauged.rows and (pairs := self._pairs_of(turbine)) is not None:
                gauged.update(turbine, pairs[:, places[turbine][0]])
            else:
                del self._gauged[key]

    def corrections(self, asset: Asset) -> tuple[Correction | None, ...]:
        return tuple(self._correction(asset, weld) for weld in range(len(asset.turbine.welds)))

    def _correction(self, asset: Asset, weld: int) -> Correction | None:
        if not (places := self._places[asset.id][weld]) or not self._farm.fleet_learning:
            return None
        subject = asset.id if asset.rings else None
        gauge_spread = log_spread(asset.stochastic[weld].measured_cov)
        spreads = asset.model_spread(weld), gauge_spread, mismatch_ratio(asset, weld)
        if (key := (id(places), subject, spreads)) not in self._known:
            self._known[key] = calibrate(self._gauged_at(places), subject, *spreads)
        return self._known[key]

    def _gauged_at(self, places: _Places) -> GaugedTurbines:
        if id(places) not in self._gauged:
            known = {
                turbine: (pairs[:, weld], sensed)
                for turbine, (weld, sensed) in places.items()
                if (pairs := self._pairs_of(turbine)) is not None
            }
            self._gauged[id(places)] = places, GaugedTurbines(known)
        return self._gauged[id(places)][1]
