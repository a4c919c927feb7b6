"""Which uncertain inputs drive each weld's fatigue (Hirvoas's thesis, 6.1 and 6.4.1)."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.stats import qmc

from windtwin.core.arrays import Floats
from windtwin.farm.assets import Asset
from windtwin.studies.sensitivity._kriging import Kriging
from windtwin.studies.sensitivity.sampled_year import SampledYear
from windtwin.studies.sensitivity.unknowns import by_name
from windtwin.surrogates._runs import variance_of_mean
from windtwin.surrogates._sobol import Inputs
from windtwin.surrogates.fitting import POOR_Q2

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
