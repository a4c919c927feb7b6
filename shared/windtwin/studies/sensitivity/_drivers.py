"""Which uncertain inputs drive each weld's fatigue (Hirvoas's thesis, 6.1 and 6.4.1).

A year's damage in the design climate is estimated from a few simulated and counted windows.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from scipy.stats import qmc

from windtwin.core._gaussian_process import (
    JITTER,
    Hyperparameter,
    Matern,
    Observations,
    Process,
    likeliest,
)
from windtwin.core.arrays import Floats, Ints
from windtwin.core.time import WINDOW_S, YEAR_S
from windtwin.farm.assets import Asset
from windtwin.fatigue import count_cycles
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.studies._simulation import simulate_window
from windtwin.studies.sensitivity._unknowns import by_name, conditions_at, parameters_at
from windtwin.surrogates._runs import variance_of_mean
from windtwin.surrogates._sobol import Indices, Inputs, total_indices
from windtwin.surrogates.fitting import POOR_Q2
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import Output
from windtwin.turbine._structure import Parameters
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


_PILOTS = 8
#: The cost of a conditional draw grows with the cube of this.
_MOST_ROWS = 256


def simulate_design(
    asset: Asset,
    inputs: Inputs,
    shape: tuple[int, int],
    rng: np.random.Generator,
    progress: Callable[[float], None],
) -> tuple[Floats, Floats]:
    """A Latin hypercube, and a year's damage as (welds, points, seeds). `shape` is the last two."""
    count, seeds = shape
    pilots, points = (
        inputs.at(qmc.LatinHypercube(inputs.count, seed=rng).random(n)) for n in (_PILOTS, count)
    )
    year = SampledYear(asset, pilots)
    damage = []
    for point in points:
        damage.append([year.damage(point, rng) for _ in range(seeds)])
        progress(len(damage) / count)
    return points, np.moveaxis(np.array(damage), -1, 0)


#: In deviations of an input. With shorter lengths the process would follow the noise. With longer
#: ones it would be sure that a weak input, whose effect the noise hides, has none.
_LENGTH = Hyperparameter(2.0, 0.5, 30.0)
_JOINT, _ADDITIVE = (Hyperparameter(variance, 1e-2, 1e3) for variance in (0.3, 1.0))
_DESIGNS, _DRAWS = 6, 100


class JointAndAdditive:
    """A Matern kernel of all inputs together, and one of each input alone.

    Without the latter, few points would flatten a wavy effect and put its index too low.
    """

    def __init__(self, parameters: Floats) -> None:
        """The joint variance and lengths, then the variance that the others share, and theirs."""
        joint, alone = map(Matern.of, np.split(parameters, 2))
        share = alone.variance / len(alone.rates)
        self._parts = [joint, *(Matern(share, rates) for rates in np.diag(alone.rates))]

    def between(self, first: Floats, second: Floats) -> Floats:
        return reduce(np.add, (part.between(first, second) for part in self._parts))

    def slopes(self, points: Floats, weights: Floats) -> Floats:
        joint, *alone = (part.slopes(points, weights) for part in self._parts)
        by_variance, by_length = np.transpose(alone)
        return np.concatenate([joint, [by_variance.sum()], by_length])


class Kriging:
    """A Gaussian process for the mean of a random simulator (Hirvoas's thesis, 4.2 and 6.1)."""

    def __init__(self, points: Floats, values: Floats, noise_variance: Floats) -> None:
        self._centre, self._spread = points.mean(axis=0), points.std(axis=0)
        scaled, noise = (values - values.mean()) / values.std(), noise_variance / values.var()
        #: The share of the values' variance that no fit could predict.
        self.noise_share = float(noise.mean())
        seen = Observations(self._scaled(points), scaled, noise + JITTER)
        lengths = [_LENGTH] * points.shape[1]
        found = likeliest(JointAndAdditive, [_JOINT, *lengths, _ADDITIVE, *lengths], seen, 1e-8)
        self._process = Process(JointAndAdditive(found), seen)
        #: The share of the values' variance that is predicted with each point left out in turn.
        self.q2 = float(1 - np.mean(self._process.misses() ** 2))

    def sobol_indices(self, inputs: Inputs, rows: int, rng: np.random.Generator) -> Indices:
        """Total indices of the process's mean, with intervals from its conditional draws.

        The draws are spread over independent designs, so they scatter by the Monte Carlo error too.
        """
        of_mean, of_draws = [], []
        for _ in range(_DESIGNS):
            design = inputs.pick_freeze(rows, rng)
            indices = total_indices(self._mean_and_draws(design, rng))
            of_mean.append(indices[:, 0])
            of_draws.append(indices[:, 1:].T)
        found = Indices.among(np.mean(of_mean, axis=0), np.concatenate(of_draws))
        # The kernel's own parameters are taken as known, which misleads below about 0.01.
        return Indices(
            found.total, np.floor(found.low * 100) / 100, np.ceil(found.high * 100) / 100
        )

    def _mean_and_draws(self, design: Floats, rng: np.random.Generator) -> Floats:
        points = self._scaled(design.reshape(-1, design.shape[-1]))
        mean, draws = self._process.mean(points), self._process.draws(points, _DRAWS, rng)
        return np.column_stack([mean, draws]).reshape(*design.shape[:2], -1)

    def _scaled(self, points: Floats) -> Floats:
        return (points - self._centre) / self._spread


def weld_drivers(
    inputs: Inputs, points: Floats, damage: Floats, rows: int, rng: np.random.Generator
) -> dict[str, Any]:
    """Indices of the damage's logarithm, as its own variance rests on the few worst points."""
    mean = damage.mean(axis=1)
    if not mean.all():
        reason = "at some points no simulated cycle exceeds the S-N curve's cut-off"
        return dict.fromkeys(("annual_damage", "q2", "noise_share", "indices")) | {
            "unknown": reason
        }
    fit = Kriging(points, np.log(mean), variance_of_mean(damage / mean[:, None]))
    quantiles = np.quantile(mean, [0.1, 0.5, 0.9]).tolist()
    return {
        "annual_damage": dict(zip(("p10", "p50", "p90"), quantiles, strict=True)),
        "q2": fit.q2,
        "noise_share": fit.noise_share,
        "indices": by_name(fit.sobol_indices(inputs, min(rows, _MOST_ROWS), rng)),
        "unknown": None,
    }


def fit_warning(name: str, weld: dict[str, Any]) -> str | None:
    if weld["unknown"]:
        return f"Weld {name} has no indices: {weld['unknown']}."
    if weld["q2"] >= POOR_Q2:
        return None
    mend = "--seeds" if weld["noise_share"] > (1 - weld["q2"]) / 2 else "--points"
    return (
        f"The fit at weld {name} is poor (Q2 {weld['q2']:.2f}, under {POOR_Q2}), so its indices "
        f"and their intervals may be wrong. Raise {mend}."
    )
