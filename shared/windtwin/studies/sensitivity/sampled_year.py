"""A year's damage in the design climate, estimated from a few simulated and counted windows."""

import numpy as np

from windtwin.core.arrays import Floats, Ints
from windtwin.core.time import WINDOW_S, YEAR_S
from windtwin.farm.assets import Asset
from windtwin.fatigue import count_cycles
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.studies._simulation import simulate_window
from windtwin.studies.sensitivity.unknowns import conditions_at, parameters_at
from windtwin.turbine._beam import Parameters
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import Output
from windtwin.turbine._turbine import ROSE, ROSE_DEG

#: How many windows stand for the climate.
WINDOWS = 6
_RATE_HZ = 10
# Damage is smooth round the wall, so every other angle of the wind rose is enough.
_ANGLES, _ANGLE_SHARES = np.radians(ROSE_DEG[::2]), ROSE[::2] / ROSE[::2].sum()


class SampledYear:
    """Importance sampling of the climate's cases.

    Fixed cases would hide a resonance at any other rotor speed or wave period. Drawn afresh for
    each seed, they give the whole climate's damage without bias.
    """

    def __init__(self, asset: Asset, pilots: Floats) -> None:
        """A case is drawn as often as it shares in the damage at the points `pilots`."""
        self._turbine = turbine = asset.turbine
        cases, shares = asset.climate.cases(turbine)
        order = np.lexsort((cases.wind_speed, cases.producing))
        self._cases, self._shares = cases[order], shares[order]
        damage = np.array([self._spectral_damage(point) for point in pilots])
        whole = damage.sum(axis=1, keepdims=True)
        # The share of time leaves a chance to cases that do no damage at any pilot.
        chances = (damage / np.where(whole > 0, whole, 1)).mean(axis=(0, 2)) + 0.01 * self._shares
        parked = ~self._cases.producing
        parked_share = max(chances[parked].sum() / chances.sum(), 1 / WINDOWS)
        chances[parked] *= parked_share / chances[parked].sum()
        chances[~parked] *= (1 - parked_share) / chances[~parked].sum()
        self._chances = chances

    def damage(self, point: Floats, rng: np.random.Generator) -> Floats:
        """One seed's estimate, for each weld."""
        drawn = self._draw(rng)
        conditions = conditions_at(point, self._turbine, self._cases[drawn])
        parameters = parameters_at(point)
        counted = [self._count(parameters, conditions[[row]], rng) for row in range(WINDOWS)]
        weights = self._shares[drawn] / self._chances[drawn] / WINDOWS
        return YEAR_S / WINDOW_S * weights @ np.array(counted)

    def _draw(self, rng: np.random.Generator) -> Ints:
        """One case from each equal part of the chances. The first is always parked."""
        quantiles = (np.arange(WINDOWS) + rng.random(WINDOWS)) / WINDOWS
        return np.searchsorted(np.cumsum(self._chances)[:-1], quantiles, side="right")

    def _spectral_damage(self, point: Floats) -> Floats:
        conditions = conditions_at(point, self._turbine, self._cases)
        rates = self._turbine.damage_per_second(conditions, parameters_at(point), np.zeros(1))
        return rates[:, :, 0, NOMINAL] * self._shares[:, None]

    def _count(
        self, parameters: Parameters, window: Conditions, rng: np.random.Generator
    ) -> list[float]:
        welds = self._turbine.welds
        outputs = [Output("moment", weld.elevation_m) for weld in welds]
        moments = simulate_window(self._turbine, parameters, window, outputs, _RATE_HZ, rng)
        damage = []
        for weld, planes in zip(welds, moments.swapaxes(0, 1), strict=True):
            stress = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)]) @ planes * weld.mpa_per_nm
            damage.append(_ANGLE_SHARES @ [count_cycles(row).damage(weld.curve) for row in stress])
        return damage
