"""The filter and the analog operators on Lorenz-63, against their published scores."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import get_args

import numpy as np
from matplotlib.figure import Figure

from windtwin.assimilation import enkf_update
from windtwin.assimilation._analog import AnalogIndex, analog_forecast
from windtwin.core.arrays import Floats
from windtwin.farm.schema import Operator

#: Root-mean-square errors: Sakov et al. (2012), then Lguensat et al. (2017).
PUBLISHED = {"enkf": 0.56, "true model": 1.01, "linear": 1.12}

_DT, _VARIANCE, _MEMBERS = 0.01, 2.0, 100


@dataclass(frozen=True)
class Lorenz:
    #: For each seed, by the names in PUBLISHED and those of the other operators.
    rmse: dict[str, list[float]]

    def mean(self, name: str) -> float:
        return float(np.mean(self.rmse[name]))


def study(seeds: int = 10) -> Lorenz:
    rmse = {"enkf": [enkf_rmse(seed) for seed in range(seeds)]}
    for operator in (None, *get_args(Operator)):
        rmse[operator or "true model"] = [analog_rmse(seed, operator) for seed in range(seeds)]
    return Lorenz(rmse)


def enkf_rmse(seed: int, cycles: int = 1000) -> float:
    """All states seen every 25 steps. The mean in time of each analysis's error, after spin-up."""
    every, inflation, spin_up = 25, 1.01, 64
    rng = np.random.default_rng(seed)
    truth = _path(rng, cycles * every)[::every]
    ensemble = truth[0] + _errors(rng, _MEMBERS, 3)
    errors = []
    for state in truth[1:]:
        for _ in range(every):
            ensemble = _advance(ensemble.T).T
        ensemble = enkf_update(ensemble, ensemble, state + _errors(rng, 3), _VARIANCE, rng)
        mean = ensemble.mean(axis=0)
        ensemble = mean + inflation * (ensemble - mean)
        errors.append(np.sqrt(np.mean((mean - state) ** 2)))
    return float(np.mean(errors[spin_up:]))


def analog_rmse(seed: int, operator: Operator | None, steps: int = 1000) -> float:
    """The first state seen every 8 steps. The error over all states and steps.

    With no operator the members follow the true equations. The catalogue is a run of its own.
    """
    rng = np.random.default_rng(seed)
    truth, catalogue = _path(rng, steps), _path(rng, 10_000)
    observed = truth[:, 0] + _errors(rng, len(truth))
    forecast = _forecaster(catalogue, operator, rng)
    ensemble = truth[0] + np.sqrt(0.1) * rng.standard_normal((_MEMBERS, 3))
    means = []
    for step in range(1, len(truth)):
        ensemble = forecast(ensemble)
        if step % 8 == 0:
            ensemble = enkf_update(ensemble, ensemble[:, :1], observed[step], _VARIANCE, rng)
        means.append(ensemble.mean(axis=0))
    return float(np.sqrt(np.mean((means - truth[1:]) ** 2)))


def _forecaster(
    catalogue: Floats, operator: Operator | None, rng: np.random.Generator
) -> Callable[[Floats], Floats]:
    if operator is None:
        return lambda members: _advance(members.T).T
    before, after = catalogue[:-1], catalogue[1:]
    index = AnalogIndex(before)
    return lambda members: analog_forecast(
        members, before, after, rng.standard_normal(members.shape), 50, operator, index
    )


def _errors(rng: np.random.Generator, *shape: int) -> Floats:
    return np.sqrt(_VARIANCE) * rng.standard_normal(shape)


def _path(rng: np.random.Generator, steps: int) -> Floats:
    """From a random point of the attractor."""
    states = [np.array([1.5, -1.5, 25.0]) + _errors(rng, 3)]
    for _ in range(500 + steps):
        states.append(_advance(states[-1]))
    return np.array(states[500:])


def _advance(state: Floats) -> Floats:
    """One step of the classical Runge-Kutta method."""
    k1 = _rate(state)
    k2 = _rate(state + _DT / 2 * k1)
    k3 = _rate(state + _DT / 2 * k2)
    return state + _DT / 6 * (k1 + 2 * (k2 + k3) + _rate(state + _DT * k3))


def _rate(state: Floats) -> Floats:
    x, y, z = state
    return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])


def plot(result: Lorenz, path: Path) -> None:
    figure = Figure(figsize=(7.5, 4), layout="constrained")
    axes = figure.subplots()
    for place, (name, scores) in enumerate(result.rmse.items()):
        first, span = place == 0, [place - 0.3, place + 0.3]
        if target := PUBLISHED.get(name):
            label = "published, within 10 %" * first
            axes.fill_between(span, 0.9 * target, 1.1 * target, color="0.85", label=label)
        spots = place + np.linspace(-0.2, 0.2, len(scores))
        axes.plot(spots, scores, ".", color="C0", label="one seed" * first)
        axes.plot(span, [result.mean(name)] * 2, color="C3", label="mean" * first)
        axes.text(span[1] + 0.02, result.mean(name), f"{result.mean(name):.2f}", va="center")
    labels = {"enkf": "EnKF\nall states seen", "true model": "EnKF\nx seen"}
    names = [labels.get(name, f"analog, {name}\nx seen") for name in result.rmse]
    axes.set_xticks(range(len(names)), names, fontsize=9)
    axes.set(ylabel="root-mean-square error", title="Lorenz-63", xlim=(-0.5, len(names) - 0.3))
    axes.set_ylim(bottom=0)
    axes.legend(loc="upper left")
    figure.savefig(path, dpi=130)
