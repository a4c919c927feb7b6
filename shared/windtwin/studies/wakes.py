"""Which turbines of a farm meet the same wind, and so which are worth gauges (D4.3, section 7)."""

from typing import Any

import numpy as np
from sklearn.metrics import silhouette_score

from windtwin.climate._wakes import wakes_in
from windtwin.core.arrays import Floats, Ints
from windtwin.core.errors import InputError
from windtwin.fatigue._rainflow import DEL_SLOPE
from windtwin.studies.climate.kernels import squared_discrepancies
from windtwin.studies.plant import FreeWind, Plant

_USUAL_CLUSTERS = range(3, 9)


def study_wakes(plant: Plant, free: FreeWind, clusters: int | None) -> dict[str, Any]:
    if clusters is not None and clusters > len(plant.ids):
        raise InputError(
            f"--clusters is {clusters}, and there are {len(plant.ids)} turbines. Give fewer."
        )
    runs = np.any([disc.thrust_at(free.speed) > 0 for disc in set(plant.discs)], axis=0)
    if runs.sum() < 30:
        raise InputError(f"The rotors hardly run in {free.source}. Check its unit and height.")
    weather = free.speed[runs], free.std[runs], free.direction_deg[runs]
    met = np.array([wakes.met(*weather) for wakes in wakes_in(plant.positions_m, plant.discs)])
    scaled = met / np.maximum(met.std(axis=(0, 2)), 1e-9)[:, None]
    distances = np.sqrt(squared_discrepancies(list(scaled.mT)))
    added = _effective(met[:, 1]) / _effective(weather[1])
    medoids = _medoids(distances, clusters) if clusters else _best_medoids(distances)
    medoids = medoids[np.argsort(-added[medoids], kind="stable")]
    labels = distances[medoids].argmin(axis=0)
    labels[medoids] = np.arange(len(medoids))
    deficit = 1 - met[:, 0].mean(axis=1) / weather[0].mean()
    intensity = float(_effective(weather[1]) / weather[0].mean())
    turbines = {
        id_: {
            "position_m": plant.positions_m[index].tolist(),
            "cluster": int(labels[index]) + 1,
            "wind_deficit": float(deficit[index]),
            "turbulence_ratio": float(added[index]),
            "discrepancy": float(distances[index, medoids[labels[index]]]),
            "has_gauges": id_ in plant.gauged,
        }
        for index, id_ in enumerate(plant.ids)
    }
    worst = plant.ids[int(added.argmax())]
    return {
        "version": 1,
        "wind": free.source,
        "free_turbulence_intensity": intensity,
        "turbines": turbines,
        "clusters": [
            {
                "representative": plant.ids[medoid],
                "turbines": [plant.ids[i] for i in np.flatnonzero(labels == number)],
            }
            for number, medoid in enumerate(medoids)
        ],
        "most_turbulent": worst,
        "instrument": list(dict.fromkeys([worst, *(plant.ids[medoid] for medoid in medoids)])),
    }


def _effective(std: Floats) -> Floats:
    """The one deviation that would do the same damage."""
    return (std**DEL_SLOPE).mean(axis=-1) ** (1 / DEL_SLOPE)


def _best_medoids(distances: Floats) -> Ints:
    """By the silhouette. Two clusters, the edge and the rest, always score well and say little."""
    distinct = len(np.unique(distances.round(9), axis=0))
    counts = [count for count in _USUAL_CLUSTERS if count < distinct]
    if not counts:
        return _medoids(distances, min(distinct, 2))
    found = [_medoids(distances, count) for count in counts]
    labels = (distances[medoids].argmin(axis=0) for medoids in found)
    return found[
        int(np.argmax([silhouette_score(distances, each, metric="precomputed") for each in labels]))
    ]


def _medoids(distances: Floats, count: int) -> Ints:
    """Kaufman and Rousseeuw's partitioning around medoids: a greedy start, then the best swaps."""

    def best_addition(kept: list[int]) -> tuple[float, int]:
        costs = np.minimum(distances, distances[kept].min(axis=0, initial=np.inf)).sum(axis=1)
        costs[kept] = np.inf
        return float(costs.min()), int(costs.argmin())

    medoids: list[int] = []
    for _ in range(count):
        cost, added = best_addition(medoids)
        medoids.append(added)
    while True:
        others = [medoids[:index] + medoids[index + 1 :] for index in range(count)]
        (lower, added), kept = min((best_addition(kept), kept) for kept in others)
        if lower >= cost - 1e-12:
            return np.array(medoids)
        cost, medoids = lower, [*kept, added]
