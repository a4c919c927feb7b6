"""A variable-speed, pitch-regulated controller in the manner of the NREL baseline."""

import math
from typing import NamedTuple

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.studies.design._blades import RotorTable, disc_n, steady_curves
from windtwin.turbine._model import Rotor

#: In operation and in a shutdown, which begins this long after the grid is lost.
PITCH_RATE_DEG_S, REACTION_S = 8.0, 0.2
#: The pitch over the fine one at which the gains are halved.
HALVING_DEG = 6.3
#: Where a curve holds the speed, the torque rises to rated over this share of it.
_SLIP = 0.05
#: The wind, over rated, at which the model's pitch loop has its frequency and damping.
_TUNED_AT = 1.3


class Controller(NamedTuple):
    """A tuple, so that compiled code can take it. Speeds are the rotor's, in rad/s."""

    #: The generator's torque below rated, by speed.
    speeds: Floats
    torques: Floats
    rated_speed: float
    fine_deg: float
    #: Degrees of pitch for an error of 1 rad/s, and of 1 rad, at fine pitch.
    proportional: float = 0.0
    integral: float = 0.0


def controller_for(rotor: Rotor, table: RotorTable) -> Controller:
    wind, speed, thrust, torque = steady_curves(rotor)
    plain = Controller(*_torque_law(speed, torque), float(speed.max()), table.fine_pitch_deg)
    tuned_wind = np.array([_TUNED_AT * wind[thrust.argmax()]])
    turning, pitch, _ = steady_states(rotor, table, plain, tuned_wind)
    ratio = np.repeat(turning * rotor.diameter_m / 2 / tuned_wind, 2)
    more, less = table.at(ratio, pitch + np.array([-0.5, 0.5]))[1]
    per_degree = (more - less) * disc_n(rotor) * rotor.diameter_m / 2 * tuned_wind[0] ** 2
    if per_degree <= 0 or pitch[0] <= plain.fine_deg:
        raise InputError(
            f"At {tuned_wind[0]:.1f} m/s this rotor's power cannot be held by pitching. Check the "
            "model's curve, and that a rotor table is of the same turbine."
        )
    gain = rotor.inertia_kg_m2 / per_degree * (1 + (pitch[0] - plain.fine_deg) / HALVING_DEG)
    loop = 2 * math.pi * rotor.pitch_loop_hz
    proportional, integral = 2 * rotor.pitch_loop_damping * loop * gain, loop**2 * gain
    return plain._replace(proportional=float(proportional), integral=float(integral))


def _torque_law(speed: Floats, torque: Floats) -> tuple[Floats, Floats]:
    last = int((torque >= 0.999 * torque.max()).argmax()) + 1
    torques = np.append(0.0, np.maximum.accumulate(torque[:last]))
    speeds = np.concatenate([speed[:1], speed[: last - 1], [0.99 * speed.max()]])
    least_rise = _SLIP * speed.max() * torques / torques[-1] + 1e-6 * np.arange(len(torques))
    return np.minimum.accumulate((speeds - least_rise)[::-1])[::-1] + least_rise, torques


def steady_states(
    rotor: Rotor, table: RotorTable, controller: Controller, wind: Floats
) -> tuple[Floats, Floats, Floats]:
    """Speed, pitch and thrust in each wind: first the speed rises to rated, and then the pitch."""
    radius, path = rotor.diameter_m / 2, np.linspace(0, 2, 801)
    speeds = np.interp(path, (0, 1), (controller.speeds[0], controller.rated_speed))
    pitches = np.interp(path, (1, 2), (controller.fine_deg, 60.0))
    scale = disc_n(rotor) * wind[:, None] ** 2
    thrust, torque = table.at(speeds * radius / wind[:, None], pitches) * scale
    excess = torque * radius - np.interp(speeds, controller.speeds, controller.torques)
    # The last balance, because a stalled blade may have an earlier one.
    last = np.where(excess[:, :-1] > 0, np.arange(len(path) - 1), 0).max(axis=1)
    rows = np.arange(len(wind))
    before, after = excess[rows, last], excess[rows, last + 1]
    share = np.clip(before / np.maximum(before - after, 1e-9), 0, 1)
    speed, pitch = (x[last] + share * (x[last + 1] - x[last]) for x in (speeds, pitches))
    return speed, pitch, thrust[rows, last] * (1 - share) + thrust[rows, last + 1] * share
