"""The structure's linear response to wind and waves, frequency by frequency.

Transfer functions are (outputs, windows, frequencies). In still air they have one more output, the
hub's displacement, and may have one window for all.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np

from windtwin.core._compiling import compiled
from windtwin.core.arrays import Complexes, Floats, Ints
from windtwin.fatigue._spectral import MOMENT_ORDERS
from windtwin.turbine import _waves
from windtwin.turbine._conditions import USUAL_SHEAR, Conditions
from windtwin.turbine._loads import tower_drag_per_wind, wind_loads
from windtwin.turbine._model import TurbineModel
from windtwin.turbine._rotor import RotorCurves, RotorGains, inverse
from windtwin.turbine._structure import Modes, Parameters, Structure
from windtwin.turbine._wind import LOWEST_HZ


@compiled(error_model="numpy")
def per_hub_displacement(hub_force: Complexes, s: Complexes, dashpots: Complexes) -> Complexes:
    """Aerodynamic damping: the hub's own velocity is a wind of the opposite sign.

    `hub_force` is (outputs, frequencies) in still air, and `dashpots` (windows, frequencies).
    """
    found = np.empty((len(hub_force) - 1, *dashpots.shape), np.complex128)
    force, at_hub = np.empty(len(s), np.complex128), hub_force[-1]
    for w in range(len(dashpots)):
        for f in range(len(s)):
            reaction = s[f] * dashpots[w, f]
            force[f] = reaction * inverse(1 + reaction * at_hub[f])
        for o in range(len(found)):
            for f in range(len(s)):
                found[o, w, f] = hub_force[o, f] * force[f]
    return found


@compiled()
def damped(per_hub: Complexes, winds: Ints, in_still_air: Complexes) -> Complexes:
    """`winds` says which window of `per_hub` each window has."""
    found = np.empty((len(per_hub), len(winds), per_hub.shape[2]), np.complex128)
    for o in range(found.shape[0]):
        for w in range(found.shape[1]):
            row = min(w, in_still_air.shape[1] - 1)
            own, hub, air = in_still_air[o, row], in_still_air[-1, row], per_hub[o, winds[w]]
            for f in range(found.shape[2]):
                found[o, w, f] = own[f] - air[f] * hub[f]
    return found


@compiled()
def with_drag(inertia: Floats, drag: Floats, per_strip: Floats) -> Floats:
    """A wave's whole load, from `drag` as (windows, strips). Transfers are pairs of reals here."""
    found = np.empty((len(inertia), len(drag), inertia.shape[1]))
    for o in range(found.shape[0]):
        for w in range(found.shape[1]):
            total = found[o, w]
            for f in range(len(total)):
                total[f] = inertia[o, f]
            for z in range(drag.shape[1]):
                size, strip = drag[w, z], per_strip[o, z]
                for f in range(len(total)):
                    total[f] += size * strip[f]
    return found


@compiled()
def add_product(total: Floats, spectrum: Floats, first: Complexes, second: Complexes) -> None:
    for o in range(total.shape[0]):
        for w in range(total.shape[1]):
            for f in range(total.shape[2]):
                a, b = first[o, w, f], second[o, w, f]
                total[o, w, f] += spectrum[w, f] * (a.real * b.real + a.imag * b.imag)


HIGHEST_HZ = 2.5


@dataclass(frozen=True)
class Output:
    """A bending moment in N m, or an acceleration in m/s2."""

    kind: Literal["moment", "acceleration"]
    elevation_m: float


@dataclass(frozen=True, eq=False)
class Excitation:
    """One independent random load: its spectrum, and its effect on each output in each plane."""

    spectrum: Floats
    fore_aft: Complexes | None = None
    side_side: Complexes | None = None


@dataclass(frozen=True, eq=False)
class Spectra:
    """One-sided spectra, (outputs, windows, frequencies). `cross` is the real cross-spectrum."""

    fore_aft: Floats
    side_side: Floats
    cross: Floats


class _InWind(NamedTuple):
    loads: list[Excitation]
    #: Each plane's `per_hub_displacement`.
    per_hub: list[Complexes]
    #: A rotor that sways fore-aft also tilts, and so meets more wind in one half than in the other.
    #: This is the side force's spectrum for that of the hub's sway in still air.
    steered: Floats


class _InSea(NamedTuple):
    #: Its spectrum, and the effects of a wave from ahead and of one from the side.
    surface: Floats
    head_on: Complexes
    abeam: Complexes
    #: The spectrum of what the rotor makes of the sway.
    side_force: Floats


_SIDE_FORCE = 3


def _squared(values: Complexes) -> Floats:
    return values.real**2 + values.imag**2


def frequency_grid(modes: Sequence[Modes]) -> Floats:
    """Even steps, with more at the low end and across each lightly damped first mode."""
    parts = [np.geomspace(LOWEST_HZ, 0.04, 16), np.arange(0.05, 0.8, 0.01)]
    parts.append(np.linspace(0.8, HIGHEST_HZ, 60))
    for plane in modes:
        offsets = plane.damping_ratio[0] * np.sinh(np.linspace(-3.5, 3.5, 23))
        parts.append(plane.frequency_hz[0] * np.exp(offsets))
        if plane.damper:  # It splits the peak in two.
            parts.append(plane.frequency_hz[0] * np.exp(np.linspace(-0.25, 0.25, 51)))
    grid = np.unique(np.concatenate(parts))
    return grid[(grid >= LOWEST_HZ) & (grid <= HIGHEST_HZ)]


class Response:
    """The transfer functions from every load to some outputs, for one set of modes."""

    def __init__(
        self,
        model: TurbineModel,
        rotor: RotorCurves,
        structure: Structure,
        parameters: Parameters,
        outputs: Sequence[Output],
        frequency_hz: Floats | None = None,
    ) -> None:
        self._model, self._rotor, modes = model, rotor, structure.modes(parameters)
        self.frequency_hz = f = frequency_grid(modes) if frequency_hz is None else frequency_hz
        steps = np.diff(f, prepend=f[0], append=f[-1])
        #: The trapezoid rule over `frequency_hz`.
        self.weights = (steps[1:] + steps[:-1]) / 2
        self._planes = [_Plane(plane, outputs, f, model.rotor.hub_height_m) for plane in modes]

        heights, lengths, diameters = structure.in_wind()
        exposed = lengths * diameters * (heights / model.rotor.hub_height_m) ** USUAL_SHEAR
        self._tower_drag = (self._planes[0].force_at(heights) * exposed[:, None]).sum(axis=1)
        shape = modes[0].shape_at(np.append(heights, model.rotor.hub_height_m))[0]
        #: The area at the hub whose drag would damp the first mode as the tower's does.
        self._damping_area = float((exposed * (shape[:-1] / shape[-1]) ** 2).sum())
        #: The rotor tilts as it sways, which moves its upper half faster and its lower half slower.
        self._tilting = float(modes[0].top_slope[0] / shape[-1] * rotor.radius_m / 2) ** 2
        #: The side force for each unit of in-plane gain, as the rotor tilts with the hub's sway.
        self._steering = 2 * math.pi * f * modes[0].top_slope[0] / shape[-1] * rotor.radius_m / 4
        if wet := structure.in_water(parameters):
            heights, lengths, self._pile_diameters = wet
            depth = float(lengths.sum())
            self._velocity = _waves.water_velocity(f, heights - model.bed_m - depth, depth)
            inertia = _waves.inertia_load(
                f, self._velocity, self._pile_diameters, depth, model.diffraction
            )
            strips = [plane.force_at(heights) * lengths[:, None] for plane in self._planes]
            self._wave_inertia = [(strip * inertia).sum(axis=1) for strip in strips]
            # As pairs of reals, or each real drag would be multiplied as a complex number.
            self._wave_drag = [(strip * self._velocity).copy().view(float) for strip in strips]

    @cached_property
    def moment_weights(self) -> Floats:
        """From a spectrum to its moments, (MOMENT_ORDERS, frequencies)."""
        return np.array([self.weights * self.frequency_hz**k for k in MOMENT_ORDERS])

    def excitations(
        self, conditions: Conditions, seas_deg: Sequence[float] = (0.0,)
    ) -> Iterator[Excitation]:
        """The wind's loads, and then the whole sea once for each angle that it is turned by."""
        wind = self._wind(conditions)
        if not self._model.pile:
            yield from wind.loads
            return
        sea = self._sea(conditions, wind, np.arange(len(conditions)))
        side = wind.loads[_SIDE_FORCE]
        wind.loads[_SIDE_FORCE] = replace(side, spectrum=side.spectrum + sea.side_force)
        yield from wind.loads
        for turn in seas_deg:
            offset = np.radians(conditions.wave_offset_deg + turn)[:, None]
            yield Excitation(sea.surface, sea.head_on * np.cos(offset), sea.abeam * np.sin(offset))

    def spectra(self, conditions: Conditions) -> Spectra:
        distinct, winds = _distinct_winds(conditions)
        wind = self._wind(distinct)
        totals = np.zeros((3, *wind.per_hub[0].shape))
        for load in wind.loads:
            for total, transfer in zip(totals, (load.fore_aft, load.side_side), strict=False):
                if transfer is not None:
                    add_product(total, load.spectrum, transfer, transfer)
        fore_aft, side_side, cross = totals.take(winds, axis=2)
        if self._model.pile:
            surface, head_on, abeam, side_force = self._sea(conditions, wind, winds)
            offset = np.radians(conditions.wave_offset_deg)[:, None]
            add_product(fore_aft, surface * np.cos(offset) ** 2, head_on, head_on)
            add_product(side_side, surface * np.sin(offset) ** 2, abeam, abeam)
            add_product(cross, surface * (np.sin(2 * offset) / 2), head_on, abeam)
            sideways = damped(wind.per_hub[1], winds, self._planes[1].hub_force[:, None])
            add_product(side_side, side_force, sideways, sideways)
        return Spectra(fore_aft, side_side, cross)

    def _wind(self, conditions: Conditions) -> _InWind:
        wind = wind_loads(self._model, self._rotor, conditions, self.frequency_hz)
        dashpots, each = self._dashpots(wind.gains, conditions), np.arange(len(conditions))
        per_hub = [plane.in_air(own) for plane, own in zip(self._planes, dashpots, strict=True)]
        along, across = (partial(damped, plane, each) for plane in per_hub)
        fore_aft, side_side = self._planes
        pushing = (
            (wind.thrust, fore_aft.hub_force),
            (wind.tilt_moment, fore_aft.top_moment),
            (wind.tower_drag, self._tower_drag),
        )
        in_plane = wind.gains.frozen_in_plane * self._steering
        steered = in_plane**2 / _squared(1 + fore_aft.hub_velocity * dashpots[0])
        swaying = sum(spectrum * _squared(transfer[-1]) for spectrum, transfer in pushing)
        loads = [Excitation(spectrum, along(transfer[:, None])) for spectrum, transfer in pushing]
        side_force = wind.side_force + steered * swaying
        loads.append(Excitation(side_force, side_side=across(side_side.hub_force[:, None])))
        loads.append(Excitation(wind.roll_moment, side_side=across(side_side.top_moment[:, None])))
        return _InWind(loads, per_hub, steered)

    def _sea(self, conditions: Conditions, wind: _InWind, winds: Ints) -> _InSea:
        sea = _waves.jonswap(self.frequency_hz, conditions.hs, conditions.tp)
        variance = np.einsum("wf,zf->wz", sea * self.weights, self._velocity**2)
        drag = _waves.drag_per_velocity(np.sqrt(variance), self._pile_diameters)
        in_still_air = [
            with_drag(inertia.view(float), drag, per_strip).view(complex)
            for inertia, per_strip in zip(self._wave_inertia, self._wave_drag, strict=True)
        ]
        head_on, abeam = map(damped, wind.per_hub, (winds, winds), in_still_air)
        ahead = np.cos(np.radians(conditions.wave_offset_deg))[:, None] ** 2
        swaying = sea * ahead * _squared(in_still_air[0][-1])
        return _InSea(sea, head_on, abeam, wind.steered[winds] * swaying)

    def _dashpots(self, gains: RotorGains, conditions: Conditions) -> tuple[Complexes, Floats]:
        """The air's force against the hub's velocity, fore-aft and side-side."""
        tower = self._tower_gain(conditions)[:, None] * self._damping_area
        rotor = gains.thrust + self._tilting * gains.frozen_thrust
        return rotor + tower, gains.side + tower / 2

    @staticmethod
    def _tower_gain(conditions: Conditions) -> Floats:
        return tower_drag_per_wind(conditions.wind_speed, conditions.air_density)

    def air_damping(self, conditions: Conditions) -> Floats:
        """Of the first mode with any damper's, as a share of critical, (planes, windows)."""
        modes = [plane.modes for plane in self._planes]
        hz = np.array([mode.frequency_hz[0] for mode in modes])
        dashpots = np.real(self._dashpots(self._rotor.gains(hz[:1], conditions), conditions))[
            ..., 0
        ]
        hub_m = np.array([self._model.rotor.hub_height_m])
        at_hub = np.array([mode.shape_at(hub_m)[0] for mode in modes])
        dampers = np.array([[mode.damper_damping] for mode in modes])
        return dashpots * at_hub**2 / (4 * math.pi * hz[:, None]) + dampers

    def per_side_force(self) -> Complexes:
        """The outputs for 1 N sideways at the hub, in still air, (outputs, frequencies)."""
        return self._planes[1].hub_force[:-1]

    def per_side_wave(self) -> Complexes:
        """The same for a wave of 1 m from the side, by its inertia alone."""
        return self._wave_inertia[1][:-1]

    def means(self, conditions: Conditions) -> Floats:
        """Fore-aft, from the steady wind on rotor and tower, (outputs, windows)."""
        drag = self._tower_gain(conditions) * conditions.wind_speed / 2
        loads = (
            (self._planes[0].hub_force, self._rotor.thrust_n(conditions)),
            (self._tower_drag, drag),
        )
        steady = sum(np.outer(transfer[:-1, 0].real, load) for transfer, load in loads)
        return steady * self._planes[0].is_moment[:-1, None]


def _distinct_winds(conditions: Conditions) -> tuple[Conditions, Ints]:
    """The windows that differ from the one before in more than their sea, as a design climate's
    mostly do not, and which of them each window is like."""
    wind = conditions.wind_speed
    if 2 * np.count_nonzero(wind[1:] == wind[:-1]) <= len(wind):  # There is little to gain.
        return conditions, np.arange(len(wind))
    calm = np.zeros(1)
    bits = replace(conditions, hs=calm, tp=calm, wave_offset_deg=calm).table().view(np.int64)
    fresh = np.append(True, (bits[1:] != bits[:-1]).any(axis=1))
    return conditions[fresh], fresh.cumsum() - 1


class _Plane:
    """Transfer functions in still air. Their last row is the hub's displacement.

    A moment is the sum of all that acts above the section, applied loads and modal inertia alike,
    so its static part is exact however few the modes.
    """

    def __init__(
        self, modes: Modes, outputs: Sequence[Output], frequency_hz: Floats, hub_m: float
    ) -> None:
        self.modes = modes
        self._s = 2j * math.pi * frequency_hz
        self._elevations = np.array([*(output.elevation_m for output in outputs), hub_m])
        self.is_moment = np.array([*(output.kind == "moment" for output in outputs), False])
        omega = 2 * math.pi * modes.frequency_hz[:, None]
        stiffness = self._s**2 + 2 * modes.damping_ratio[:, None] * omega * self._s + omega**2

        def at_outputs(values: Floats) -> Floats:
            return modes.at(values, self._elevations)[..., None]

        moment = at_outputs(modes.weight_moment) - self._s**2 * at_outputs(modes.inertia_moment)
        if modes.damper:  # It acts on each mode apart, since it is tuned to only one.
            at_m = np.array([modes.damper.elevation_m])
            pull = self._s**2 * modes.damper_mass(frequency_hz) * modes.shape_at(at_m)
            stiffness += pull * modes.shape_at(at_m)
            moment -= pull[:, None] * modes.levers(at_m, self._elevations)
        shape = modes.shape_at(self._elevations)[..., None]
        per_mode = np.where(self.is_moment[:, None], moment, self._s**2 * shape)
        per_mode[:, -1] = shape[:, -1]
        self._per_modal_force = per_mode / stiffness[:, None]
        self.hub_force = self.force_at(np.array([hub_m]))[:, 0].copy()
        self.hub_velocity = self._s * self.hub_force[-1]
        static = (modes.per_top_moment(self._elevations) * self.is_moment)[:, None]
        self.top_moment = np.einsum("mof,m->of", self._per_modal_force, modes.top_slope) + static

    def force_at(self, heights_m: Floats) -> Complexes:
        """The outputs for a unit force at each height, (outputs, heights, frequencies)."""
        lever = self.modes.levers(heights_m, self._elevations) * self.is_moment[:, None]
        modal = np.einsum("mof,mz->ozf", self._per_modal_force, self.modes.shape_at(heights_m))
        return modal + lever[..., None]

    def in_air(self, dashpots: Complexes) -> Complexes:
        everywhere = np.empty((len(dashpots), len(self._s)), complex)
        everywhere[:] = dashpots
        return per_hub_displacement(self.hub_force, self._s, everywhere)
