"""A variable-speed, pitch-regulated controller in the manner of the NREL baseline.

The hot loop steps it together with the rotor and two fore-aft modes.
"""

import math
from typing import NamedTuple

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.turbine._conditions import FEATHERED_DEG
from windtwin.turbine._model import Rotor
from windtwin.turbine._rotor_table import RotorTable, disc_n, steady_curves
from windtwin.turbine._transients import (
    PITCH,
    REACTION_S,
    ROWS,
    SPEED,
    STEP_S,
    Machine,
    aerodynamics,
    inlined,
    step_tower,
    swaying,
)

#: In operation and in a shutdown.
PITCH_RATE_DEG_S = 8.0
#: The controller sees the rotor's speed through a low-pass filter.
SPEED_FILTER_HZ = 0.25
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


@compiled(error_model="numpy")
def run(
    machine: Machine, law: Controller, start: Floats, wind: Floats, forces: Floats, lost: Floats
) -> Floats:
    """Histories, (events, ROWS, steps), from steady states whose speed and pitch are `start`.

    `forces` act on the modes beside the thrust. The grid is `lost` so many seconds in.
    """
    histories = np.empty((len(wind), ROWS, wind.shape[1]))
    smoothing = -math.expm1(-2 * math.pi * SPEED_FILTER_HZ * STEP_S)
    for event in range(len(wind)):
        speed, pitch = start[event, 0], start[event, 1]
        seen, stored, modes = speed, pitch - law.fine_deg, np.zeros((2, 3))
        thrust, _ = aerodynamics(machine, wind[event, 0], speed, pitch)
        for m in range(2):
            force = thrust * machine.at_hub[m] + forces[event, m, 0]
            modes[m, 0] = force / machine.circular[m] ** 2
        for step in range(wind.shape[1]):
            thrust, torque, tilt = swaying(machine, modes, wind[event, step], speed, pitch)
            history = histories[event, :, step]
            history[SPEED], history[PITCH] = speed, pitch
            step_tower(machine, modes, thrust, tilt, forces[event, :, step], history)
            # As shares of this step, so that the response is continuous in the time of the loss.
            since = step + 1 - lost[event] / STEP_S
            connected = 1 - min(max(since, 0.0), 1.0)
            stopping = min(max(since - REACTION_S / STEP_S, 0.0), 1.0)
            seen += smoothing * (speed - seen)
            torque -= connected * _generator(law, seen, pitch)
            speed = max(speed + STEP_S * torque / machine.inertia_kg_m2, 0.0)
            rate, stored = _pitching(law, seen - law.rated_speed, pitch, stored)
            rate += stopping * (PITCH_RATE_DEG_S - rate)
            pitch = min(pitch + STEP_S * rate, FEATHERED_DEG)
    return histories


@inlined
def _generator(law: Controller, speed: float, pitch: float) -> float:
    if speed >= law.speeds[-1] or pitch > law.fine_deg + 1:
        return law.torques[-1] * min(law.rated_speed / speed, 1.1)
    i = len(law.speeds) - 2
    while i and law.speeds[i] > speed:
        i -= 1
    share = max(speed - law.speeds[i], 0.0) / (law.speeds[i + 1] - law.speeds[i])
    return law.torques[i] + share * (law.torques[i + 1] - law.torques[i])


@inlined
def _pitching(law: Controller, error: float, pitch: float, stored: float) -> tuple[float, float]:
    """The rate of pitch, and the integral term, which cannot wind up below fine pitch."""
    scheduled = error / (1 + (pitch - law.fine_deg) / HALVING_DEG)
    stored = max(stored + law.integral * scheduled * STEP_S, 0.0)
    wanted = law.fine_deg + max(stored + law.proportional * scheduled, 0.0)
    return min(max((wanted - pitch) / STEP_S, -PITCH_RATE_DEG_S), PITCH_RATE_DEG_S), stored
