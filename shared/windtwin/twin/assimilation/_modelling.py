"""The damage that no gauge measured, for a run of windows at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from windtwin.assimilation._operation import (
    Running,
    Sequencer,
    conditions_of,
    feathered,
    with_inflow,
)
from windtwin.assimilation._state import faults_of, parameters_of
from windtwin.assimilation._virtual_sensing import Sensed
from windtwin.climate._site_record import Model, Seen, SiteRecord, rows_of
from windtwin.core.arrays import Floats, Ints, Mask
from windtwin.core.estimates import Posterior
from windtwin.core.messages import Event, Operation, Window
from windtwin.core.time import DAY, WINDOW_S
from windtwin.farm.assets import Asset, Farm
from windtwin.fatigue._rainflow import DEL_SLOPE
from windtwin.fatigue._streaming import no_residues, slow_damage
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.turbine._conditions import AS_BOOKED, Conditions, RotorFaults, regimes_of
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Loading, Turbine
from windtwin.twin.assimilation._stops import StopStress, stop_stress
from windtwin.twin.assimilation.state import AssimilationState

_PASSING = ("starting", "stopping")


@dataclass(eq=False)
class ModelledWindow:
    """A window with SCADA, and what the model makes of it, (welds, headings, stress scales)."""

    window: Window
    inflow: tuple[float, ...]
    sensed: Sensed | None
    #: Whether it is newer than every window with SCADA before it.
    in_order: bool
    #: Whether the record of the climate should take it.
    recorded: bool
    #: Whether gauges saw it, in this revision or an earlier one.
    gauged: bool
    #: Given where an earlier revision has settled it.
    operation: Operation | None = None
    earlier_slow: Floats | None = None
    #: The start or stop that begins in it, and the one that the cycles which span windows have had.
    event: Event | None = None
    counted_event: Event | None = None
    within: Floats | None = None
    #: The nominal range at slope 4 and 1 Hz, (welds, headings).
    del_mpa: Floats | None = None
    #: What the cycles that span windows add. Only a window in order takes part in them.
    slow: Floats | None = None
    regime: int = AS_BOOKED
    outside_surrogate: bool = False
    #: The model's sum of n x range^4 at each weld, if gauges saw the window and it was steady.
    range_power: Floats | None = None
    #: If it was sensed, the stress that its cycles swing about, (welds, headings).
    mean_mpa: Floats | None = None


@dataclass(frozen=True, eq=False)
class _Stress:
    """At one turbine's welds, in the spells of a run of windows."""

    turbine: Turbine
    loading: Loading
    #: Of the spells that are `counted` in the cycles that span windows.
    extremes_mpa: Floats
    counted: Mask
    #: Each spell's share of its window, and each window's first spell.
    share: Floats
    firsts: Ints
    #: The reversals that were open before them.
    residues: Floats
    stops: list[StopStress]

    def range_power(self, spell_extremes: Floats) -> Floats:
        """Of each window alone and in a second, (windows, welds, headings)."""
        power = self.loading.power_per_second * self.share[:, None, None]
        for stop, sums in zip(self.stops, self._of_stops, strict=True):
            power[stop.spell] += sums[..., -1] / WINDOW_S
        if len(self.firsts) == len(power):
            return power
        # A start or a stop has half a cycle from running to standing.
        lowest, highest = np.moveaxis(spell_extremes, -1, 0)
        whole = np.maximum.reduceat(highest, self.firsts) - np.minimum.reduceat(lowest, self.firsts)
        widest = np.maximum.reduceat(highest - lowest, self.firsts)
        return np.add.reduceat(power, self.firsts) + (whole**4 - widest**4) / 2 / WINDOW_S

    @cached_property
    def _of_stops(self) -> list[Floats]:
        return [stop.sums(self.turbine) for stop in self.stops]

    def damage(self, residues: Floats) -> tuple[Floats, Floats]:
        """Within each window, and from the cycles that span windows. Advances `residues`."""
        within = self.loading.damage_per_second * (WINDOW_S * self.share)[:, None, None, None]
        for stop, sums in zip(self.stops, self._of_stops, strict=True):
            within[stop.spell] += sums[..., :-1]
        slow, curves = np.zeros_like(within), [weld.curve for weld in self.turbine.welds]
        slow[self.counted] = slow_damage(residues, self.extremes_mpa, curves)
        return np.add.reduceat(within, self.firsts), np.add.reduceat(slow, self.firsts)

    def on(
        self, turbine: Turbine, spells: Conditions, parameters: Parameters, headings_deg: Floats
    ) -> "_Stress":
        """The same loads on other walls and curves."""
        pairs = zip(turbine.welds, self.turbine.welds, strict=True)
        factors = np.array([new.mpa_per_nm / old.mpa_per_nm for new, old in pairs])[:, None, None]
        moments = self.loading.moments * factors**2
        return replace(
            self,
            turbine=turbine,
            loading=turbine.loading(spells, parameters, headings_deg, moments),
            extremes_mpa=self.extremes_mpa * factors,
            residues=self.residues * factors,
            stops=[stop.scaled(factors) for stop in self.stops],
        )


def model_windows(
    farm: Farm,
    asset: Asset,
    state: AssimilationState,
    posterior: Posterior,
    jobs: Sequence[ModelledWindow],
) -> None:
    """Fills in each job. A start or a stop is two spells, one running and one feathered."""
    scada = [job.window.scada for job in jobs if job.window.scada]
    reported, running = conditions_of(asset, scada, [job.window.sea for job in jobs])
    _name_operations(asset, state, jobs, reported, running)
    owner, share, stopped = map(np.array, zip(*_spells(jobs, running.share), strict=True))
    conditions = with_inflow(reported, np.array([job.inflow for job in jobs]))
    model, parameters = model_of(posterior), parameters_of(posterior.log_mean)
    spells = feathered(conditions.with_faults(model.faults)[owner], stopped)
    loading = asset.turbine.loading(spells, parameters, farm.headings_deg)

    firsts = np.searchsorted(owner, np.arange(len(jobs)))
    extremes = loading.mean_mpa[..., None] + loading.swing_mpa[..., None] * [-1, 1]
    stops = _stops(asset.turbine, parameters, jobs, owner, spells, loading, farm.headings_deg)
    for stop in stops:
        own, reached = extremes[stop.spell], loading.mean_mpa[stop.spell, ..., None] + stop.extremes
        if stop.rides:
            own += stop.extremes
        else:
            own[..., 0] = np.minimum(own[..., 0], reached[..., 0])
            own[..., 1] = np.maximum(own[..., 1], reached[..., 1])
    modelled_extremes = extremes.copy()
    counted = np.array([jobs[index].in_order for index in owner])
    for index, job in enumerate(jobs):
        if job.sensed is not None:  # Its series holds both spells.
            own = owner == index
            job.mean_mpa = np.einsum("s,swh->wh", share[own], loading.mean_mpa[own])
            # A weld that was added later was not sensed.
            widest = np.stack([extremes[own].min(axis=(0, 3)), extremes[own].max(axis=(0, 3))], -1)
            sensed = job.mean_mpa[..., None] + job.sensed.extremes_mpa
            extremes[firsts[index]] = np.where(np.isnan(sensed), widest, sensed)
            counted[firsts[index] + 1 : firsts[index] + own.sum()] = False

    if state.residues is None:
        state.residues = no_residues(*extremes.shape[1:3])
    residues = state.residues.copy()
    stress = _Stress(
        asset.turbine, loading, extremes[counted], counted, share, firsts, residues, stops
    )
    damage, slow = stress.damage(state.residues)
    dels = del_of(stress.range_power(modelled_extremes))
    for job, within, joining, own in zip(jobs, damage, slow, dels, strict=True):
        job.within, job.slow, job.del_mpa = within, joining if job.in_order else None, own
        if job.slow is None and job.earlier_slow is not None:
            joining += job.earlier_slow  # For the climate's record, which takes the whole window.

    # A start or a stop goes by its running part.
    mains = np.flatnonzero(~stopped)
    _classify(asset.turbine, jobs, spells, loading, mains)

    def on(turbine: Turbine) -> tuple[Loading, Floats, Floats]:
        other = stress.on(turbine, spells, parameters, farm.headings_deg)
        return other.loading, *other.damage(other.residues)

    if asset.as_built:  # The record is of the climate, and must not take in the welds' ageing.
        loading, damage, slow = on(asset.as_built.turbine)
        _restore_slow(slow, jobs, state.record, lambda earlier: earlier.slow)
    rates = loading.damage_per_second[mains, ..., NOMINAL].mean(axis=2)
    seen = _seen(asset, jobs, conditions, np.maximum(damage + slow, 0.0), rates, model)
    if asset.as_built:
        for window, own in zip(seen, slow.astype(np.float32), strict=True):
            window.slow = own
    if asset.ageing:
        _add_later_curves(asset, cache(on), jobs, state.record, seen)
    for job, window in zip(jobs, seen, strict=True):
        if job.recorded:
            state.record.recent[job.window.start] = window


def _stops(
    turbine: Turbine,
    parameters: Parameters,
    jobs: Sequence[ModelledWindow],
    owner: Ints,
    spells: Conditions,
    loading: Loading,
    headings_deg: Floats,
) -> list[StopStress]:
    found = []
    for index, job in enumerate(jobs):
        if job.event:
            job.counted_event = job.event if job.in_order else job.counted_event
            spell, kinds = (
                int(owner.searchsorted(index, "right")) - 1,
                (job.event, job.counted_event),
            )
            own, variance = spells[spell : spell + 1], loading.moments[0, :, spell, 0]
            found.append(
                stop_stress(turbine, parameters, spell, own, headings_deg, variance, kinds)
            )
    return found


def _add_later_curves(
    asset: Asset,
    on: Callable[[Turbine], tuple[Loading, Floats, Floats]],
    jobs: Sequence[ModelledWindow],
    record: SiteRecord,
    seen: list[Seen],
) -> None:
    for key, (turbine, weld) in asset.on_later_curves.items():
        within, slow = (part[:, weld] for part in on(turbine)[1:])
        _restore_slow(slow, jobs, record, partial(_slow_on, key))
        both = np.stack([np.maximum(within + slow, 0.0), slow], axis=1, dtype=np.float32)
        for window, own in zip(seen, both, strict=True):
            window.later[key] = own


def _slow_on(key: str, window: Seen) -> Floats | None:
    return window.later[key][1] if key in window.later else None


def _restore_slow(
    slow: Floats,
    jobs: Sequence[ModelledWindow],
    record: SiteRecord,
    slow_of: Callable[[Seen], Floats | None],
) -> None:
    """A revision keeps its window's part in the slow cycles."""
    for job, own in zip(jobs, slow, strict=True):
        earlier = None if job.in_order else record.recent.get(job.window.start)
        if earlier and (kept := slow_of(earlier)) is not None:
            own += kept


def settle_climate(
    farm: Farm, asset: Asset, state: AssimilationState, posterior: Posterior
) -> None:
    """Yesterday is left open, since waves and stop logs often come a day late."""
    asset = asset.as_built or asset
    state.record.settle(asset.turbine, asset.climate, (state.day - 1) * DAY)
    state.site = state.record.summary(
        asset.turbine, farm.headings_deg, model_of(posterior), asset.on_later_curves
    )


def follow_later_curves(farm: Farm, asset: Asset, state: AssimilationState) -> None:
    """A curve that has been added to the farm file must not wait for the next day of data."""
    site, curves = state.site, asset.on_later_curves
    if site is not None and not set(curves) <= set(site.on_later_curves):
        model = Model(site.log_mean, RotorFaults(site.imbalance_kg_m, site.yaw_misalignment_deg))
        state.site = state.record.summary(asset.turbine, farm.headings_deg, model, curves)


def del_of(power_per_second: Floats) -> Floats:
    """Single precision halves the messages, and the model is not good to seven digits."""
    return (power_per_second ** (1 / DEL_SLOPE)).astype(np.float32)


def model_of(posterior: Posterior) -> Model:
    return Model(posterior.log_mean, faults_of(posterior))


def guessed_inputs(asset: Asset, window: Window) -> tuple[bool, bool]:
    """Whether the model lacks the window's turbulence, and whether it lacks its waves."""
    no_turbulence = window.scada is None or window.scada.wind_speed_std is None
    return no_turbulence, bool(asset.turbine.model.pile) and window.sea is None


def _classify(
    turbine: Turbine,
    jobs: Sequence[ModelledWindow],
    spells: Conditions,
    loading: Loading,
    mains: Ints,
) -> None:
    regimes = regimes_of(spells, turbine.rotor.rated_wind)[mains].tolist()
    outside = turbine.outside_surrogate(spells)[mains].tolist()
    for job, regime, beyond in zip(jobs, regimes, outside, strict=True):
        job.regime, job.outside_surrogate = regime, beyond
    if steady := [i for i, job in enumerate(jobs) if job.gauged and job.operation not in _PASSING]:
        for index, power in zip(steady, loading.range_power(mains[steady]), strict=True):
            jobs[index].range_power = power


def _seen(
    asset: Asset,
    jobs: Sequence[ModelledWindow],
    conditions: Conditions,
    damage: Floats,
    rates: Floats,
    model: Model,
) -> list[Seen]:
    starts = np.array([job.window.start for job in jobs])
    guessed = np.array([guessed_inputs(asset, job.window) for job in jobs])
    rows = rows_of(starts, conditions, guessed, rates, model)
    return list(map(Seen, rows, damage.astype(np.float32)))


def _name_operations(
    asset: Asset,
    state: AssimilationState,
    jobs: Sequence[ModelledWindow],
    reported: Conditions,
    running: Running,
) -> None:
    could_run = asset.turbine.rotor.could_run(reported.wind_speed).tolist()
    curtailed = (reported.power_limit < 1).tolist()
    runs = zip(*(column.tolist() for column in running), strict=True)
    for job, run, held, could in zip(jobs, runs, curtailed, could_run, strict=True):
        if (row := job.window.scada) is None:
            continue
        if job.operation is None:
            namer = state.sequencer if job.in_order else Sequencer()
            job.operation, job.event = namer.name(row, run, held, could)
        if job.event in ("stop", "emergency"):
            job.event = "emergency" if row.emergency_stop else "stop"


def _spells(jobs: Sequence[ModelledWindow], running: Floats) -> list[tuple[int, float, bool]]:
    """Each one's job, its share of the window, and whether it is the feathered part."""
    spells = []
    for index, (job, share) in enumerate(zip(jobs, running.tolist(), strict=True)):
        parts = [(index, share, False), (index, 1 - share, True)]
        if job.operation == "stopping":
            spells += parts
        elif job.operation == "starting":
            spells += parts[::-1]
        else:
            spells.append((index, 1.0, False))
    return spells
