"""The rotor and two fore-aft modes stepped in time, and what a stop does to the welds.

Pitching sheds the thrust and then reverses it, since the blades brake the rotor. The tower swings
through, and rings for as long as its small damping lets it.
"""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Floats
from windtwin.fatigue._rainflow import count_cycles
from windtwin.turbine._conditions import FEATHERED_DEG
from windtwin.turbine._model import Rotor
from windtwin.turbine._rotor_table import RotorTable, disc_n, generic_table, steady_curves
from windtwin.turbine._structure import Modes, Parameters, Structure

#: By the compiler's back end, which takes a fraction of the time that numba's own inlining does.
inlined = compiled(forceinline=True, error_model="numpy")

STEP_S = 0.08
#: The blades begin to pitch this long after the generator has dropped out.
REACTION_S = 0.2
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


def machine_of(rotor: Rotor, table: RotorTable, modes: Modes) -> Machine:
    return Machine(
        radius_m=rotor.diameter_m / 2,
        inertia_kg_m2=float(rotor.inertia_kg_m2),
        loads=disc_n(rotor) * np.dstack([table.thrust, rotor.diameter_m / 2 * table.torque]),
        ratios=table.ratios,
        pitches_deg=table.pitches_deg,
        circular=2 * math.pi * modes.frequency_hz,
        damping=modes.damping_ratio + np.array([modes.damper_damping, 0.0]),
        at_hub=modes.shape_at(np.array([rotor.hub_height_m]))[:, 0].copy(),
        slope=modes.top_slope.copy(),
    )


def moments_per_row(modes: Modes, hub_m: float, welds_m: Floats) -> Floats:
    """For the rows of a history from THRUST on, (welds, rows). It sums all that acts above a
    section, so the static part is exact however few the modes."""
    weight, inertia = (modes.at(m, welds_m) for m in (modes.weight_moment, modes.inertia_moment))
    levers = modes.levers(np.array([hub_m]), welds_m).T
    return np.vstack([levers, modes.per_top_moment(welds_m), weight, -inertia]).T


@inlined
def step_tower(
    machine: Machine, modes: Floats, thrust: float, tilt: float, forces: Floats, history: Floats
) -> None:
    """Advances `modes`, and fills in this step's `history` from THRUST on."""
    history[THRUST], history[TILT] = thrust, tilt
    for m in range(2):
        force = thrust * machine.at_hub[m] + tilt * machine.slope[m] + forces[m]
        moved = _newmark(modes[m], force, machine.circular[m], machine.damping[m])
        modes[m, 0], modes[m, 1], modes[m, 2] = moved
        history[DISPLACEMENT + m], history[ACCELERATION + m] = moved[0], moved[2]


@inlined
def swaying(
    machine: Machine, modes: Floats, wind: float, speed: float, pitch: float
) -> tuple[float, float, float]:
    """Thrust, torque and tilting moment. The upper half of the rotor sways more than the lower."""
    arm, apart = machine.radius_m / 2, 0.0
    for m in range(2):
        velocity = modes[m, 1] + STEP_S * modes[m, 2]
        wind, apart = wind - machine.at_hub[m] * velocity, apart + arm * machine.slope[m] * velocity
    upper = aerodynamics(machine, wind - apart, speed, pitch)
    lower = aerodynamics(machine, wind + apart, speed, pitch)
    return (upper[0] + lower[0]) / 2, (upper[1] + lower[1]) / 2, (upper[0] - lower[0]) / 2 * arm


@inlined
def aerodynamics(machine: Machine, wind: float, speed: float, pitch: float) -> tuple[float, float]:
    wind = max(wind, 0.5)
    i, s = _cell(machine.ratios, speed * machine.radius_m / wind)
    j, t = _cell(machine.pitches_deg, pitch)
    a, b, c, d, loads = (1 - s) * (1 - t), (1 - s) * t, s * (1 - t), s * t, machine.loads
    thrust = a * loads[i, j, 0] + b * loads[i, j + 1, 0] + c * loads[i + 1, j, 0]
    torque = a * loads[i, j, 1] + b * loads[i, j + 1, 1] + c * loads[i + 1, j, 1]
    thrust, torque = thrust + d * loads[i + 1, j + 1, 0], torque + d * loads[i + 1, j + 1, 1]
    return thrust * wind**2, torque * wind**2


@inlined
def _cell(grid: Floats, value: float) -> tuple[int, float]:
    place = min(max((value - grid[0]) / (grid[1] - grid[0]), 0.0), len(grid) - 1.000001)
    return int(place), place - int(place)


@inlined
def _newmark(mode: Floats, force: float, omega: float, zeta: float) -> tuple[float, float, float]:
    """The average-acceleration rule, which adds no damping of its own."""
    half = STEP_S / 2
    velocity = mode[1] + half * mode[2]
    place = mode[0] + STEP_S * mode[1] + half**2 * mode[2]
    unbalanced = force - 2 * zeta * omega * velocity - omega**2 * place
    acceleration = unbalanced / (1 + zeta * omega * STEP_S + (omega * half) ** 2)
    return place + half**2 * acceleration, velocity + half * acceleration, acceleration


#: A normal stop takes the generator's rated torque away in this time.
_UNLOADING_S = 10.0
#: A start brings the thrust on in this time, on a mode that the rotor then damps this much.
_LOADING_S, _RUNNING_DAMPING = 12.0, 0.05
_FOLLOWED_S = 400
#: The ringing is kept as groups of half cycles, the largest first.
_GROUPS = np.array([0, 1, 2, 4, 6, 10, 16, 24, 36, 54, 80, 120, 180, 280, 400])
RINGING_CYCLES = np.diff(_GROUPS) / 2


@compiled(error_model="numpy")
def _feathering(machine: Machine, wind: float, start: Floats, rates: Floats) -> Floats:
    """`start` is speed, pitch and the generator's torque. `rates` are of the last two."""
    history, modes = np.empty((int(_FOLLOWED_S / STEP_S), ROWS)), np.zeros((2, 3))
    speed, no_forces = start[0], np.zeros(2)
    for m in range(2):
        force = aerodynamics(machine, wind, speed, start[1])[0] * machine.at_hub[m]
        modes[m, 0] = force / machine.circular[m] ** 2
    for step in range(len(history)):
        time = step * STEP_S
        pitch = min(start[1] + rates[0] * max(time - REACTION_S, 0.0), FEATHERED_DEG)
        thrust, torque, tilt = swaying(machine, modes, wind, speed, pitch)
        history[step, SPEED], history[step, PITCH] = speed, pitch
        step_tower(machine, modes, thrust, tilt, no_forces, history[step])
        torque -= max(start[2] - rates[1] * time, 0.0)
        speed = max(speed + STEP_S * torque / machine.inertia_kg_m2, 0.0)
    return history


class StopLoads(NamedTuple):
    """Bending moments about those at rest, one entry a weld. Downwind is positive."""

    running: Floats
    #: As it swings through, and as it swings back.
    lowest: Floats
    rebound: Floats
    #: Ranges, (fore-aft and side-side, welds, RINGING_CYCLES). The widest swing counts in full.
    ringing: Floats


class Stops:
    """In steady wind. Stops that round alike share one simulation."""

    def __init__(self, rotor: Rotor, structure: Structure, welds_m: Floats) -> None:
        self._rotor, self._structure, self._welds_m = rotor, structure, welds_m
        self._kept = lru_cache(maxsize=512)(self._loads)

    def loads(
        self, parameters: Parameters, wind: float, limit: float, emergency: bool
    ) -> StopLoads:
        """`limit` is the share of rated power that it was held to."""
        return self._kept(parameters, max(round(2 * wind) / 2, 1.0), round(limit, 1), emergency)

    def start(self, parameters: Parameters, wind: float, limit: float) -> StopLoads:
        """About the running moments. The thrust comes on as a ramp, which leaves the first mode
        swinging until the air has damped it."""
        running = self.loads(parameters, wind, limit, emergency=False).running
        swing = running / (
            math.pi * self._structure.modes(parameters)[0].frequency_hz[0] * _LOADING_S
        )
        ranges = np.outer(2 * np.abs(swing), _decaying(_RUNNING_DAMPING))
        return StopLoads(running, -swing, swing, np.array([ranges, 0 * ranges]))

    @cached_property
    def _table(self) -> RotorTable:
        return generic_table(self._rotor)

    def _steady(self, wind: float, limit: float) -> Floats:
        """Speed, pitch and torque, with the pitch at which the blades give the curve's torque."""
        winds, speeds, _, torques = steady_curves(self._rotor)
        table, radius = self._table, self._rotor.diameter_m / 2
        speed = float(np.interp(wind, winds, speeds)) * min(wind / winds[0], 1.0)
        torque = min(np.interp(wind, winds, torques), limit * (torques * speeds).max() / speed)
        pitches = table.pitches_deg[table.pitches_deg >= table.fine_pitch_deg]
        given = table.at(np.array([speed * radius / wind]), pitches)[1]
        given = np.maximum.accumulate(given[::-1]) * disc_n(self._rotor) * radius * wind**2
        return np.array([speed, np.interp(torque, given, pitches[::-1]), min(torque, given[-1])])

    def _loads(
        self, parameters: Parameters, wind: float, limit: float, emergency: bool
    ) -> StopLoads:
        rotor, (fore_aft, side_side) = self._rotor, self._structure.modes(parameters)
        start, rated_torque = self._steady(wind, limit), steady_curves(rotor)[3].max()
        rates = rotor.stop_pitch_deg_s, rated_torque / _UNLOADING_S
        if emergency:
            rates = rotor.emergency_rate_deg_s, rated_torque / STEP_S
        machine = machine_of(rotor, self._table, fore_aft)
        history = _feathering(machine, wind, start, np.array(rates))[:, THRUST:]
        moments = moments_per_row(fore_aft, rotor.hub_height_m, self._welds_m) @ history.T
        moments -= moments[:, -moments.shape[1] // 4 :].mean(axis=1, keepdims=True)
        # Deep in the soil a pile bends the other way.
        sign = np.where(moments[:, 0] < 0, -1.0, 1.0)
        after = [own[own.argmin() :] for own in moments * sign[:, None]]
        lowest, rebound = sign * np.array([(own[0], own.max()) for own in after]).T
        sideways = self._jolted(side_side, start[2] * emergency)
        return StopLoads(
            moments[:, 0], lowest, rebound, np.array([[*map(_grouped, after)], sideways])
        )

    def _jolted(self, modes: Modes, torque: float) -> Floats:
        """The ranges of a first mode from which the generator's torque is taken at once."""
        ranges = 2 * np.abs(
            torque * modes.top_slope[0] * modes.at(modes.inertia_moment, self._welds_m)[0]
        )
        damping = modes.damping_ratio[0] + modes.damper_damping
        return np.outer(ranges, _decaying(damping))


def _decaying(damping: float) -> Floats:
    return _in_groups(np.exp(-math.pi * damping * np.arange(_GROUPS[-1])))


def _grouped(moment: Floats) -> Floats:
    count = count_cycles(moment)
    halves = [np.repeat(count.closed, 2), np.abs(np.diff(count.residue)), [np.ptp(moment)]]
    return _in_groups(np.sort(np.concatenate([*halves, np.zeros(_GROUPS[-1])]))[::-1])


def _in_groups(ranges: Floats) -> Floats:
    return (np.add.reduceat(ranges[: _GROUPS[-1]] ** 4, _GROUPS[:-1]) / np.diff(_GROUPS)) ** 0.25
