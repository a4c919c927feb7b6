"""Whether a window saw an extreme load."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from windtwin.core.estimates import Extreme
from windtwin.core.messages import Window
from windtwin.farm.assets import Asset


def worst_load(asset: Asset, window: Window) -> Extreme | None:
    """The one that is furthest over its threshold, if any is."""
    over = [
        Extreme(start=window.start, quantity=name, place=place, value=value, threshold=threshold)
        for name, place, value, threshold in _loads(asset, window)
        if threshold is not None and value > threshold
    ]
    return max(over, key=excess) if over else None


def excess(extreme: Extreme) -> float:
    return extreme.value / extreme.threshold


def _loads(asset: Asset, window: Window) -> Iterator[tuple[Any, str | None, float, float | None]]:
    limits = asset.thresholds
    if window.scada:
        yield "wind_speed_m_s", None, window.scada.wind_speed, limits.extreme_wind_speed_m_s
    if window.sea:
        yield "hs_m", None, window.sea.hs, limits.extreme_hs_m
    for weld, share in window.measured.items():
        widest = float(np.max(share.max_mpa - share.min_mpa))
        yield "stress_range_mpa", weld, widest, limits.extreme_stress_range_mpa
    if window.recalled and window.recalled.readings and (kept := window.recalled.readings.peak):
        yield "acceleration_m_s2", *kept, limits.extreme_acceleration_m_s2
    for sensor, series in window.series.acceleration.items():
        peak = float(np.abs(series).max())
        yield "acceleration_m_s2", sensor, peak, limits.extreme_acceleration_m_s2
