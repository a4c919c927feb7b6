"""Updating a turbine's filter from a window with signals, or from a day of SCADA."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from windtwin.assimilation._catalogue import Catalogue, catalogue_for
from windtwin.assimilation._frequency_by_condition import terms_of
from windtwin.assimilation._modal_features import ModalFeatures, Mode, modal_features
from windtwin.assimilation._motion import Motion, motion_of
from windtwin.assimilation._operation import conditions_of, usual_conditions, with_inflow
from windtwin.assimilation._readings import rotor_readings, thrust_of, yaw_reading
from windtwin.assimilation._state import (
    corrections_of,
    faults_of,
    parameters_of,
    summarise,
    summarise_inflow,
)
from windtwin.assimilation._virtual_sensing import Sensed, sense
from windtwin.core.estimates import Posterior
from windtwin.core.evidence import Readings
from windtwin.core.messages import Scada, Window
from windtwin.core.time import DAY, WINDOW, WINDOW_S
from windtwin.farm.assets import Asset, Farm
from windtwin.turbine._conditions import Conditions
from windtwin.twin.assimilation._evidence import (
    Thrust,
    readings_of,
    recalled_readings,
    recalled_sensing,
)
from windtwin.twin.assimilation.state import AssimilationState

_WINDOW, _DAY, _SENSING = range(3)


@dataclass(frozen=True, eq=False)
class FilterUpdate:
    """What the signals of one window add to its booking."""

    #: The filter's correction of the wind, as `with_inflow` takes it.
    inflow: tuple[float, ...] = ()
    mode: Mode | None = None
    sensed: Sensed | None = None
    #: For the history, if they have just been read from signals.
    readings: Readings | None = None


def _clarity(found: ModalFeatures) -> tuple[bool, bool]:
    return found.mode is not None, found.mode is not None and found.mode.sharp


class ModelUpdater:
    def __init__(self, farm: Farm, asset: Asset, state: AssimilationState) -> None:
        self._farm, self._asset, self._state = farm, asset, state
        self.posterior = self._summary()

    def _summary(self) -> Posterior:
        filter_ = self._state.filter
        return summarise(filter_.members(self._asset), self._asset, filter_.windows)

    def _generator(self, start: int, purpose: int) -> np.random.Generator:
        names = [zlib.crc32(name.encode()) for name in (self._farm.name, self._asset.id)]
        return np.random.default_rng([*names, start // WINDOW, purpose])

    def catalogue(self) -> Catalogue:
        hub_m = self._asset.turbine.model.rotor.hub_height_m
        return catalogue_for(self._farm.mast, self._state.history, hub_m, self._state.day * DAY)

    def end_day(self, now: int) -> None:
        state, asset, rng = self._state, self._asset, self._generator(now, _DAY)
        rows, state.rows, state.day = state.rows, [], now // DAY
        state.filter.age(asset, now, rng)
        if rows:
            logged = np.array([(r.wind_speed, r.wind_speed_std, r.power) for r in rows], np.float64)
            state.history.add(np.array([row.time for row in rows]), logged[:, 0], logged[:, 1])
            conditions, running = conditions_of(asset, rows, [None] * len(rows))
            is_free = (running.share == 1) & (conditions.power_limit == 1)
            power = np.where(is_free, logged[:, 2], np.nan)
            members = state.filter.members(asset)
            if reading := yaw_reading(asset.turbine.rotor, conditions, power, members):
                state.filter.learn(asset, [reading], rng)
        self.posterior = self._summary()

    def study(self, window: Window) -> FilterUpdate:
        """Only a window that is newer than every one before it steps the filter."""
        asset, scada = self._asset, window.scada
        if scada is None:
            conditions, steady = usual_conditions(asset, window.sea), True
        else:
            conditions, running = conditions_of(asset, [scada], [window.sea])
            steady = running.share[0] in (0, 1)
        conditions = conditions.with_faults(faults_of(self.posterior))
        motion, update = motion_of(asset, window, float(conditions.facing_deg[0])), FilterUpdate()
        if window.start > self._state.filter.newest:
            update = self._step(window, motion, conditions, steady)
        if update.inflow:
            conditions = with_inflow(conditions, np.array([update.inflow]))
        if sum(share.seconds for share in window.measured.values()) == WINDOW_S * len(
            asset.turbine.welds
        ):
            return update
        parameters, rng = (
            parameters_of(self.posterior.log_mean),
            self._generator(window.start, _SENSING),
        )
        sensed = sense(asset, motion, conditions, parameters, self._farm.headings_deg, rng)
        if (before := recalled_sensing(asset, window)) and not (
            sensed and sensed.by_gauges >= before.by_gauges
        ):
            sensed = before
        return replace(update, sensed=sensed)

    def _read(
        self, window: Window, motion: Motion, conditions: Conditions
    ) -> tuple[ModalFeatures, Thrust | None]:
        """From its signals if it has any, and otherwise from what a reassessment recalls."""
        asset, scada, recalled = self._asset, window.scada, window.recalled
        logged_rpm = scada is not None and scada.rotor_speed is not None
        parameters = parameters_of(self.posterior.log_mean)
        found, thrust = ModalFeatures(None, None), None
        if recalled and recalled.readings:
            found, thrust = recalled_readings(
                asset, window.start, recalled.readings, conditions, parameters
            )
        if recalled and recalled.spectra and not motion.channels:
            spectra = window.model_copy(update={"acceleration": recalled.spectra})
            motion = motion_of(asset, spectra, float(conditions.facing_deg[0]))
        if motion.channels:
            read = modal_features(asset, motion, conditions, parameters, logged_rpm)
            found = max(read, found, key=_clarity)
        return found, thrust_of(motion) or thrust

    def _step(
        self, window: Window, motion: Motion, conditions: Conditions, steady: bool
    ) -> FilterUpdate:
        """While the rotor starts or stops, its harmonics sweep the spectrum and nothing is read."""
        asset, filter_, scada = self._asset, self._state.filter, window.scada
        rng, mode, learned = self._generator(window.start, _WINDOW), None, False
        filter_.age(asset, window.start, rng)
        filter_.newest = window.start
        found, thrust = self._read(window, motion, conditions) if steady else (None, None)
        if found:
            baselines = self._state.baselines
            terms = terms_of(conditions, scada.air_temperature) if scada else None
            baselines.take(asset, window.start, found, terms)
            usual = baselines.in_usual_conditions(found, terms)
            learned, mode = filter_.learn_structure(asset, usual, rng), found.mode
        inflow: tuple[float, ...] = ()
        if scada is not None and self._meets_wind(scada, conditions, rng):
            if steady and conditions.producing[0] and conditions.power_limit[0] == 1:
                readings = rotor_readings(asset, scada, thrust, conditions, filter_.members(asset))
                learned |= filter_.learn(asset, readings, rng)
            corrections = corrections_of(filter_.members(asset), conditions)
            self._state.inflow = summarise_inflow(corrections, asset.generic)
            inflow = tuple(corrections.mean(axis=0).tolist())
        filter_.windows += learned
        self.posterior = self._summary()
        read = readings_of(asset, window, found, thrust) if motion.channels else None
        return FilterUpdate(inflow, mode, readings=read)

    def _meets_wind(self, scada: Scada, conditions: Conditions, rng: np.random.Generator) -> bool:
        analogs = self.catalogue(), self._farm.analog_operator
        return self._state.filter.meet_wind(self._asset, scada, conditions, analogs, rng)
