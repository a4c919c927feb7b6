"""Which turbines' gauges correct which welds."""

from collections import defaultdict
from collections.abc import Callable, Hashable
from functools import cache, lru_cache

from windtwin.core.arrays import Floats
from windtwin.farm._farm import Asset, Farm
from windtwin.farm._stochastic import log_spread
from windtwin.reliability._fleet import Correction, Teachers, learn

#: A weld learns from those within this distance of its elevation.
_SAME_PLACE_M = 2.0
#: By teacher, its weld, and whether that is sensed from gauges at another height.
_Places = dict[str, tuple[int, bool]]


def _kind(asset: Asset, weld: int) -> Hashable:
    """What makes the model's error the same: the model, and any surrogate that gives the loads."""
    turbine = asset.turbine
    channels = turbine.channels_of(weld)
    table = (
        channels
        and turbine.tabled
        and (turbine.tabled.surrogate, turbine.tabled.feeds, channels.outputs)
    )
    return turbine.model, table


@lru_cache(maxsize=4)
def _places(farm: Farm) -> dict[str, list[_Places]]:
    """For each weld of each turbine, its teachers."""
    kinds = {
        id_: [_kind(a, w) for w in range(len(a.turbine.welds))] for id_, a in farm.assets.items()
    }
    gauged = defaultdict(list)
    for asset in (asset for asset in farm.assets.values() if asset.rings):
        for index, weld in enumerate(asset.turbine.welds):
            sensed = all(ring.weld != weld for ring in asset.rings)
            gauged[kinds[asset.id][index]].append((asset.id, index, sensed, weld.elevation_m))

    @cache
    def teachers(kind: Hashable, elevation_m: float) -> _Places:
        near = [entry for entry in gauged[kind] if abs(entry[3] - elevation_m) <= _SAME_PLACE_M]
        near.sort(key=lambda entry: (entry[2], abs(entry[3] - elevation_m)), reverse=True)
        return dict(sorted({entry[0]: entry[1:3] for entry in near}.items()))

    return {
        id_: [teachers(k, w.elevation_m) for k, w in zip(kinds[id_], a.turbine.welds, strict=True)]
        for id_, a in farm.assets.items()
    }


class Fleet:
    """What the farm's gauges have taught so far."""

    def __init__(self, farm: Farm, pairs_of: Callable[[str], Floats | None]) -> None:
        self._farm, self._pairs_of, self._places = farm, pairs_of, _places(farm)
        self._known: dict[Hashable, Correction | None] = {}
        self._teachers: dict[int, tuple[_Places, Teachers]] = {}

    def taught_by(self, turbine: str) -> None:
        """To be called when its pairs have changed."""
        self._known = {}
        for key, (places, teachers) in list(self._teachers.items()):
            if turbine not in places:
                continue
            if turbine in teachers.rows and (pairs := self._pairs_of(turbine)) is not None:
                teachers.update(turbine, pairs[:, places[turbine][0]])
            else:
                del self._teachers[key]

    def corrections(self, asset: Asset) -> tuple[Correction | None, ...]:
        return tuple(self._correction(asset, weld) for weld in range(len(asset.turbine.welds)))

    def _correction(self, asset: Asset, weld: int) -> Correction | None:
        if not (places := self._places[asset.id][weld]) or not self._farm.fleet_learning:
            return None
        pupil = asset.id if asset.rings else None
        spreads = asset.model_spread(weld), log_spread(asset.stochastic[weld].measured_cov)
        if (key := (id(places), pupil, spreads)) not in self._known:
            self._known[key] = learn(self._teachers_at(places), pupil, *spreads)
        return self._known[key]

    def _teachers_at(self, places: _Places) -> Teachers:
        if id(places) not in self._teachers:
            taught = {
                turbine: (pairs[:, weld], sensed)
                for turbine, (weld, sensed) in places.items()
                if (pairs := self._pairs_of(turbine)) is not None
            }
            self._teachers[id(places)] = places, Teachers(taught)
        return self._teachers[id(places)][1]
