"""What a window, or a day of SCADA, tells the filter, and what each member would have seen.

The model is run at the ensemble's mean and one deviation from it. It is close to linear over that
span, and a run for each of 500 members would cost a hundred times more.

Power is highest when the rotor truly faces the wind. The logged misalignment wanders by a few
degrees between windows, and the side on which power is higher shows where the vane's zero is wrong.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from windtwin.assimilation._modal_features import Line, Mode
from windtwin.assimilation._motion import FORE_AFT, Motion, outputs_of
from windtwin.assimilation._operation import with_inflow
from windtwin.assimilation._spectra import FREQUENCY_HZ
from windtwin.assimilation._state import (
    ANEMOMETER_SCATTER,
    DAMPING_STATES,
    IMBALANCE_STATES,
    PERIOD_STATES,
    STRUCTURE,
    WIND_STATES,
    YAW_STATES,
    State,
    corrections_of,
    own_imbalance,
    parameters_of,
    rounded,
)
from windtwin.core.arrays import Floats
from windtwin.core.messages import Scada
from windtwin.farm.assets import Asset
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._rotor import YAW_EXPONENT, RotorCurves

_FLEXIBLE = [State.SOIL, State.THICKNESS]
#: Steps in log soil, thickness and damping.
_PROBES = np.array([[0.0, 0.0, 0.0], [0.1, 0.0, 0.0], [0.0, 0.02, 0.0]])
#: Below the waves and the first mode, where bending follows thrust.
_THRUST_BAND = (FREQUENCY_HZ > 0.007) & (FREQUENCY_HZ < 0.062)

# The relative scatter of each reading from window to window. A mode damped at zeta and watched for
# T seconds gives its frequency to sqrt(zeta / (omega T)), and its variance, and so its damping, to
# 1 / sqrt(zeta omega T). These leave room for the forcing and the tide too.
_SHARP_SCATTER, _SHARED_SCATTER, _BROAD_SCATTER, _DAMPING_SCATTER = 0.006, 0.015, 0.03, 0.7
_THRUST_SCATTER, _POWER_SCATTER, _SPEED_SCATTER = 0.5, 0.06, 0.02
_BACKGROUND_SCATTER, _LINE_SCATTER, _LEAST_LINE_SCATTER = 1.0, 0.3, 0.02
_GENERIC_DOUBT = 3.0


@dataclass(frozen=True, eq=False)
class Reading:
    observed: float
    scatter: float
    #: One entry a member.
    predicted: Floats
    #: The states that it may change.
    states: tuple[State, ...]

    @cached_property
    def surprise(self) -> float:
        """How many deviations the reading lies from the forecast."""
        offsets = self.predicted - (mean := float(self.predicted.mean()))
        variance = self.scatter**2 + offsets.dot(offsets) / len(offsets)
        return float(self.observed - mean) / math.sqrt(variance)


def period_reading(asset: Asset, mode: Mode, ensemble: Floats) -> Reading:
    """The first mode's squared period, which is linear in the flexibilities that add to it."""
    probes = rounded(ensemble[:, STRUCTURE].mean(axis=0)) + _PROBES
    hz = np.array([asset.turbine.frequencies_hz(parameters_of(p))[mode.plane] for p in probes])
    periods, flexibility = hz**-2.0, np.exp(-probes[:, _FLEXIBLE])
    slopes = (periods[1:] - periods[0]) / np.diag(flexibility[1:] - flexibility[0])
    predicted = periods[0] + (np.exp(-ensemble[:, _FLEXIBLE]) - flexibility[0]) @ slopes
    clean = mode.sharp and not mode.peak.on_harmonic
    error = ensemble[:, State.FREQUENCY_ERROR] + ensemble[:, State.BROAD_PEAK_ERROR] * (not clean)
    scatter = _SHARP_SCATTER if clean else _SHARED_SCATTER if mode.sharp else _BROAD_SCATTER
    scatter *= 2 * mode.peak.frequency_hz**-2
    predicted -= 2 * error * mode.peak.frequency_hz**-2
    return Reading(mode.peak.frequency_hz**-2, scatter, predicted, PERIOD_STATES)


def damping_reading(asset: Asset, mode: Mode, ensemble: Floats) -> Iterator[Reading]:
    """As a share of the expected damping, of which the structure's and the air's are parts."""
    if not mode.damping:
        return
    total = asset.turbine.model.damping_ratio * np.exp(ensemble[:, State.DAMPING])
    total += mode.air_damping * np.exp(ensemble[:, State.AIR_DAMPING_ERROR])
    expected, hz = float(total.mean()), mode.peak.frequency_hz
    # The peak's area is a sum of few independent terms, and its logarithm is low on average.
    skew = 1 / (2 * expected * 2 * math.pi * hz * 500 + 2)
    observed = 1 + math.log(mode.damping / expected) - skew
    predicted = total / expected + ensemble[:, State.PEAK_SHAPE_ERROR]
    yield Reading(observed, _DAMPING_SCATTER, predicted, DAMPING_STATES)


def imbalance_reading(asset: Asset, line: Line, ensemble: Floats) -> Reading:
    squared = own_imbalance(asset) + ensemble[:, State.IMBALANCE]
    level = max(float(squared.mean()), 0.0)
    predicted = squared + line.background * ensemble[:, State.BACKGROUND_ERROR]
    # Against a strong line, the background's scatter grows with the root of their product.
    noise = _BACKGROUND_SCATTER * math.sqrt(line.background * (line.background + level))
    scatter = math.hypot(noise, _LINE_SCATTER * level, _LEAST_LINE_SCATTER)
    return Reading(line.strength, scatter, predicted, IMBALANCE_STATES)


def anemometer_readings(scada: Scada, ensemble: Floats) -> list[Reading]:
    logged = (scada.wind_speed, State.WIND_SPEED), (scada.wind_speed_std, State.TURBULENCE)
    return [
        Reading(math.log(value), scatter, ensemble[:, state], WIND_STATES)
        for (value, state), scatter in zip(logged, ANEMOMETER_SCATTER, strict=True)
        if value
    ]


def rotor_readings(
    asset: Asset,
    scada: Scada,
    thrust: tuple[int, float] | None,
    conditions: Conditions,
    ensemble: Floats,
) -> list[Reading]:
    """What corrects the nacelle's anemometer, in logarithms, for a rotor that ran throughout."""
    if scada.wind_speed < asset.turbine.rotor.cut_in + 1:
        return []
    corrections = corrections_of(ensemble, conditions)
    members = with_inflow(conditions[np.zeros(len(ensemble), np.int64)], corrections)
    return [
        *_operation(asset, scada, members, ensemble),
        *(_thrust_variance(asset, thrust, conditions, corrections, ensemble) if thrust else ()),
    ]


def thrust_of(motion: Motion) -> tuple[int, float] | None:
    """The first ring's weld, and its fore-aft spectrum where that follows the thrust."""
    rings = [c for c in motion.channels if c.is_ring and c.plane == FORE_AFT]
    if not rings or not (level := float(rings[0].spectrum[_THRUST_BAND].mean())) > 0:
        return None
    return rings[0].output, level


def _operation(
    asset: Asset, scada: Scada, members: Conditions, ensemble: Floats
) -> Iterator[Reading]:
    rotor, doubt = asset.turbine.rotor, _GENERIC_DOUBT if asset.generic else 1.0
    wind = rotor.felt_wind(members)
    # At rated power the controller sets both, and the curves have no error.
    free = np.clip(rotor.rated_wind + 1 - wind.mean(), 0.0, 2.0) / 2
    for observed, curve, scatter, error in (
        (scada.power, rotor.power_kw, _POWER_SCATTER, State.POWER_ERROR),
        (scada.rotor_speed, rotor.speed_rpm, _SPEED_SCATTER, State.ROTOR_SPEED_ERROR),
    ):
        if observed is not None and observed > 0 and free:
            predicted = np.log(np.maximum(curve(wind, members.wind_speed_std), 1e-3))
            predicted += free * ensemble[:, error]
            yield Reading(math.log(observed), doubt * scatter, predicted, WIND_STATES)


def _thrust_variance(
    asset: Asset,
    thrust: tuple[int, float],
    conditions: Conditions,
    corrections: Floats,
    ensemble: Floats,
) -> Iterator[Reading]:
    weld, observed = thrust
    centre = corrections.mean(axis=0)
    steps = np.maximum(corrections.std(axis=0), 1e-3)
    probes = np.vstack([centre, centre + np.diag(steps)])
    parameters = parameters_of(rounded(ensemble[:, STRUCTURE].mean(axis=0)))
    response = asset.turbine.response(parameters, outputs_of(asset)[: len(asset.turbine.welds)])
    spectra = response.spectra(with_inflow(conditions[[0] * len(probes)], probes))
    band = [
        np.interp(FREQUENCY_HZ[_THRUST_BAND], response.frequency_hz, spectrum)
        for spectrum in spectra.fore_aft[weld]
    ]
    logs = np.log(np.maximum(np.mean(band, axis=1), 1e-30))
    predicted = logs[0] + (corrections - centre) @ ((logs[1:] - logs[0]) / steps)
    predicted += ensemble[:, State.THRUST_ERROR]
    yield Reading(math.log(observed), _THRUST_SCATTER, predicted, WIND_STATES)


_LEAST_WINDOWS = 24
_WIDEST_DEG = 20.0
#: Neighbouring windows err alike, and weather adds an error of its own to each day.
_CORRELATION, _DAILY_SCATTER_DEG = 1.5, 2.0
#: A day that tells less than this, in degrees, is not worth a step.
_MOST_SCATTER_DEG = 25.0


def yaw_reading(
    rotor: RotorCurves, logged: Conditions, power_kw: Floats, ensemble: Floats
) -> Reading | None:
    """`power_kw` is NaN where the rotor did not run throughout."""
    free = (logged.wind_speed > rotor.cut_in + 2) & (logged.wind_speed < rotor.rated_wind - 2)
    off_deg = np.abs(logged.misalignment_deg)  # Exactly zero where it is not known.
    usable = free & (power_kw > 0) & (off_deg > 0) & (off_deg < _WIDEST_DEG)
    if usable.sum() < _LEAST_WINDOWS:
        return None
    wind, std, power = logged.wind_speed[usable], logged.wind_speed_std[usable], power_kw[usable]
    off = np.radians(logged.misalignment_deg[usable])
    loss = np.log(power / rotor.power_kw(wind, std)) - YAW_EXPONENT * np.log(np.cos(off))
    design = np.column_stack([off, np.ones_like(off), np.log(wind)])
    misses = loss - design @ np.linalg.lstsq(design, loss)[0]
    # Curtailed windows lie far below the rest.
    kept = np.abs(misses - np.median(misses)) <= 5 * np.median(np.abs(misses - np.median(misses)))
    design, loss = design[kept], loss[kept]
    if np.linalg.matrix_rank(design, 1e-6) < 3:
        return None
    fitted = np.linalg.lstsq(design, loss)[0]
    variance = np.var(loss - design @ fitted, ddof=3) * np.linalg.inv(design.T @ design)[0, 0]
    error_deg = _CORRELATION * math.degrees(math.sqrt(variance) / YAW_EXPONENT)
    if error_deg > _MOST_SCATTER_DEG:
        return None
    return Reading(
        -math.degrees(fitted[0] / YAW_EXPONENT),
        math.hypot(error_deg, _DAILY_SCATTER_DEG),
        ensemble[:, State.YAW] + ensemble[:, State.YAW_ERROR],
        YAW_STATES,
    )
