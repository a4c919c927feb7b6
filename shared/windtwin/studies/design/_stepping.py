"""The hot loop of a transient: rotor, controller and two fore-aft modes, step by step."""

import math
from typing import NamedTuple

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.studies.design._controller import (
    HALVING_DEG,
    PITCH_RATE_DEG_S,
    REACTION_S,
    Controller,
)
from windtwin.turbine._conditions import FEATHERED_DEG
from windtwin.turbine._rotor import SPEED_FILTER_HZ

#: By the compiler's back end, which takes a fraction of the time that numba's own inlining does.
_inlined = compiled(forceinline=True, error_model="numpy")

STEP_S = 0.08
#: The rows of a history. Displacement and acceleration have one for each mode.
SPEED, PITCH, THRUST, TILT, DISPLACEMENT, ACCELERATION, ROWS = 0, 1, 2, 3, 4, 6, 8


class Machine(NamedTuple):
    radius_m: float
    inertia_kg_m2: float
    #: Thrust and torque at 1 m/s, (ratios, pitches, 2), and the even grids that they lie on.
    loads: Floats
    ratios: Floats
    pitches_deg: Floats
    #: For each mode: rad/s, the share of critical damping, the hub's displacement and its slope.
    circular: Floats
    damping: Floats
    at_hub: Floats
    slope: Floats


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
        thrust, _ = _aerodynamics(machine, wind[event, 0], speed, pitch)
        for m in range(2):
            force = thrust * machine.at_hub[m] + forces[event, m, 0]
            modes[m, 0] = force / machine.circular[m] ** 2
        for step in range(wind.shape[1]):
            thrust, torque, tilt = _swaying(machine, modes, wind[event, step], speed, pitch)
            history = histories[event, :, step]
            history[SPEED], history[PITCH], history[THRUST] = speed, pitch, thrust
            history[TILT] = tilt
            for m in range(2):
                force = (
                    thrust * machine.at_hub[m] + tilt * machine.slope[m] + forces[event, m, step]
                )
                moved = _newmark(modes[m], force, machine.circular[m], machine.damping[m])
                modes[m, 0], modes[m, 1], modes[m, 2] = moved
                history[DISPLACEMENT + m], history[ACCELERATION + m] = moved[0], moved[2]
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


@_inlined
def _swaying(
    machine: Machine, modes: Floats, wind: float, speed: float, pitch: float
) -> tuple[float, float, float]:
    """Thrust, torque and tilting moment. The upper half of the rotor sways more than the lower."""
    arm, apart = machine.radius_m / 2, 0.0
    for m in range(2):
        velocity = modes[m, 1] + STEP_S * modes[m, 2]
        wind, apart = wind - machine.at_hub[m] * velocity, apart + arm * machine.slope[m] * velocity
    upper = _aerodynamics(machine, wind - apart, speed, pitch)
    lower = _aerodynamics(machine, wind + apart, speed, pitch)
    return (upper[0] + lower[0]) / 2, (upper[1] + lower[1]) / 2, (upper[0] - lower[0]) / 2 * arm


@_inlined
def _aerodynamics(machine: Machine, wind: float, speed: float, pitch: float) -> tuple[float, float]:
    wind = max(wind, 0.5)
    i, s = _cell(machine.ratios, speed * machine.radius_m / wind)
    j, t = _cell(machine.pitches_deg, pitch)
    a, b, c, d, loads = (1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t, machine.loads
    thrust = a * loads[i, j, 0] + b * loads[i, j + 1, 0] + c * loads[i + 1, j, 0]
    torque = a * loads[i, j, 1] + b * loads[i, j + 1, 1] + c * loads[i + 1, j, 1]
    thrust, torque = thrust + d * loads[i + 1, j + 1, 0], torque + d * loads[i + 1, j + 1, 1]
    return thrust * wind**2, torque * wind**2


@_inlined
def _cell(grid: Floats, value: float) -> tuple[int, float]:
    place = min(max((value - grid[0]) / (grid[1] - grid[0]), 0.0), len(grid) - 1.000001)
    return int(place), place - int(place)


@_inlined
def _newmark(mode: Floats, force: float, omega: float, zeta: float) -> tuple[float, float, float]:
    """The average-acceleration rule, which adds no damping of its own."""
    half = STEP_S / 2
    velocity = mode[1] + half * mode[2]
    place = mode[0] + STEP_S * mode[1] + half**2 * mode[2]
    unbalanced = force - 2 * zeta * omega * velocity - omega**2 * place
    acceleration = unbalanced / (1 + zeta * omega * STEP_S + (omega * half) ** 2)
    return place + half**2 * acceleration, velocity + half * acceleration, acceleration


@_inlined
def _generator(law: Controller, speed: float, pitch: float) -> float:
    if speed >= law.speeds[-1] or pitch > law.fine_deg + 1:
        return law.torques[-1] * min(law.rated_speed / speed, 1.1)
    i = len(law.speeds) - 2
    while i and law.speeds[i] > speed:
        i -= 1
    share = max(speed - law.speeds[i], 0.0) / (law.speeds[i + 1] - law.speeds[i])
    return law.torques[i] + share * (law.torques[i + 1] - law.torques[i])


@_inlined
def _pitching(law: Controller, error: float, pitch: float, stored: float) -> tuple[float, float]:
    """The rate of pitch, and the integral term, which cannot wind up below fine pitch."""
    scheduled = error / (1 + (pitch - law.fine_deg) / HALVING_DEG)
    stored = max(stored + law.integral * scheduled * STEP_S, 0.0)
    wanted = law.fine_deg + max(stored + law.proportional * scheduled, 0.0)
    return min(max((wanted - pitch) / STEP_S, -PITCH_RATE_DEG_S), PITCH_RATE_DEG_S), stored
