"""One turbine's analog ensemble Kalman filter."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from windtwin.assimilation._catalogue import CALM_M_S, Catalogue
from windtwin.assimilation._enkf import enkf_update, unit_noise
from windtwin.assimilation._modal_features import ModalFeatures, Mode
from windtwin.assimilation._readings import (
    Reading,
    anemometer_readings,
    damping_reading,
    imbalance_reading,
    period_reading,
)
from windtwin.assimilation._state import (
    ANEMOMETER_SCATTER,
    INFLOW,
    State,
    drift,
    logged_inflow,
    prior_ensemble,
)
from windtwin.core.arrays import Floats, Packed
from windtwin.core.messages import Scada
from windtwin.core.time import WINDOW
from windtwin.farm.assets import Asset
from windtwin.farm.schema import Operator
from windtwin.turbine._conditions import Conditions

#: These are updated as exp(sign x state), within these bounds on the factor. A reading tells only
#: a sum of flexibilities, or of dampings. In logarithms that ridge is curved, and a filter that
#: moves along it would think that it had seen the terms apart.
_ADDITIVE = {
    State.SOIL: (-1, 0.05, 20.0),
    State.THICKNESS: (-1, 0.25, 6.0),
    State.DAMPING: (1, 0.1, 10.0),
    State.AIR_DAMPING_ERROR: (1, 0.1, 10.0),
}
#: A reading further than this many deviations from the forecast is a fault or a curtailment.
_GATE = 4.0
#: With a wider spread than this, the soil is not known, and may be moved in so many steps of it.
_UNKNOWN_SOIL, _MOST_STEPS = 0.2, 8
# A state's recent surprises are averaged with this weight on the newest. By chance the average has
# a deviation of 0.4; past the limit the state has changed faster than it drifts, and its spread is
# widened so that the filter can follow.
_SURPRISE_WEIGHT, _SURPRISE_LIMIT = 0.3, 2.0
_SOIL_WIDENING, _IMBALANCE_WIDENING = 0.1, 0.5
#: Of the logarithm of a deviation that was not logged, about the design climate's.
_UNLOGGED_TURBULENCE = 0.35


@dataclass
class Filter:
    #: (members, states). None until the first reading.
    ensemble: Packed | None = None
    #: The time that the slow states have drifted to.
    time: int = 0
    #: The start of the newest window with signals, and of the one that the inflow is for.
    newest: int = 0
    inflow_at: int = 0
    windows: int = 0
    surprise: float = 0.0
    imbalance_surprise: float = 0.0

    def members(self, asset: Asset) -> Floats:
        return prior_ensemble(asset.generic) if self.ensemble is None else self.ensemble

    def age(self, asset: Asset, time: int, rng: np.random.Generator) -> None:
        """Let what was learned grow less sure."""
        if self.ensemble is not None and time > self.time:
            self.ensemble = drift(self.ensemble, time - self.time, asset.generic, rng)
        self.time = max(self.time, time)

    def learn(
        self,
        asset: Asset,
        readings: Iterable[Reading],
        rng: np.random.Generator,
    ) -> bool:
        """From readings of one group of states. Returns whether any was believed."""
        if believed := [reading for reading in readings if abs(reading.surprise) <= _GATE]:
            self.ensemble = _analysis(self.members(asset), believed, rng)
        return bool(believed)

    def learn_structure(self, asset: Asset, found: ModalFeatures, rng: np.random.Generator) -> bool:
        if found.mode is None:
            return False
        period = self._within_reach(asset, found.mode)
        believed = self.learn(asset, [period], rng)
        self.surprise = self._follow(asset, period, self.surprise, _SOIL_WIDENING, rng)
        if believed:
            self.learn(asset, damping_reading(asset, found.mode, self.members(asset)), rng)
        if found.line is not None:
            line = imbalance_reading(asset, found.line, self.members(asset))
            self.learn(asset, [line], rng)
            widening = max(_IMBALANCE_WIDENING, abs(line.observed - line.predicted.mean()) / 2)
            self.imbalance_surprise = self._follow(
                asset, line, self.imbalance_surprise, widening, rng
            )
        return believed

    def _within_reach(self, asset: Asset, mode: Mode) -> Reading:
        """An unknown soil has a long tail towards soft, which a linear update would miss and blame
        on the tower. So the ensemble is first moved until it reaches the period."""
        period = period_reading(asset, mode, self.members(asset))
        if self.members(asset)[:, State.SOIL].std() > _UNKNOWN_SOIL and mode.sharp:
            for _ in range(_MOST_STEPS):
                if period.surprise <= _SURPRISE_LIMIT:
                    break
                self.ensemble = self.members(asset).copy()
                self.ensemble[:, State.SOIL] -= _UNKNOWN_SOIL
                period = period_reading(asset, mode, self.ensemble)
        return period

    def _follow(
        self,
        asset: Asset,
        seen: Reading,
        surprise: float,
        widening: float,
        rng: np.random.Generator,
    ) -> float:
        """One wild reading is ignored. Several in a row widen its first state until they are
        believed. Returns the new average of surprises."""
        surprise += _SURPRISE_WEIGHT * (min(max(seen.surprise, -_GATE), _GATE) - surprise)
        if abs(surprise) <= _SURPRISE_LIMIT:
            return surprise
        self.ensemble = self.members(asset).copy()
        self.ensemble[:, seen.states[0]] += widening * unit_noise(rng, 1, self.ensemble)[:, 0]
        return surprise / 2

    def meet_wind(
        self,
        asset: Asset,
        scada: Scada,
        conditions: Conditions,
        analogs: tuple[Catalogue, Operator],
        rng: np.random.Generator,
    ) -> bool:
        """Forecast the inflow, and correct it by the anemometer. False in a calm."""
        if scada.wind_speed < CALM_M_S:
            return False
        (catalogue, operator), members = analogs, self.members(asset).copy()
        noise, follows = unit_noise(rng, 3, members), scada.time == self.inflow_at + WINDOW
        self.inflow_at = scada.time
        if follows and scada.wind_speed_std:
            members[:, INFLOW] = catalogue.step(members[:, INFLOW], noise, operator)
            readings = anemometer_readings(scada, members)
            if all(abs(reading.surprise) <= _GATE for reading in readings):
                self.ensemble = _analysis(members, readings, rng)
                return True
        # After a gap, or a change that the catalogue has never seen, only the anemometer counts.
        scatter = ANEMOMETER_SCATTER.copy()
        scatter[1] = scatter[1] if scada.wind_speed_std else _UNLOGGED_TURBULENCE
        logged = logged_inflow(conditions) + scatter * noise[:, :2]
        members[:, INFLOW] = np.column_stack([logged, catalogue.shear_given(logged, noise[:, 2])])
        self.ensemble = members
        return True


def _analysis(ensemble: Floats, found: list[Reading], rng: np.random.Generator) -> Floats:
    seen = found[0].states
    states = ensemble.take(seen, axis=1)
    additive = [(i, *_ADDITIVE[state]) for i, state in enumerate(seen) if state in _ADDITIVE]
    for column, sign, _, _ in additive:
        states[:, column] = np.exp(sign * states[:, column])
    predicted = np.array([reading.predicted for reading in found]).T
    observed, scatter = np.array([(reading.observed, reading.scatter) for reading in found]).T
    states = enkf_update(states, predicted, observed, scatter**2, rng)
    for column, sign, *bounds in additive:
        lowest, highest = sorted(bound**sign for bound in bounds)
        states[:, column] = sign * np.log(
            np.minimum(np.maximum(states[:, column], lowest), highest)
        )
    updated = ensemble.copy()
    updated[:, seen] = states
    return updated
