"""Windows in, estimates out."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from windtwin._arrays import Floats
from windtwin._farm.farm import Asset, Farm
from windtwin._messages import Estimate, Forecast, Inflow, Modelled, Pause, SensedBy, Window
from windtwin._time import DAY, HOUR, WINDOW, WINDOW_S
from windtwin.assimilation._forecast import HORIZON_HOURS, forecast_damage
from windtwin.assimilation._inputs import conditions_of
from windtwin.assimilation._state import faults_of, parameters_of
from windtwin.fatigue._scales import NOMINAL, STRESS_SCALES
from windtwin.reliability._loads import worst_load
from windtwin.reliability._uncertainty import model_spread
from windtwin.turbine._conditions import USUAL_SHEAR
from windtwin_services.assimilation.bookings import Bookings, Entry, tally
from windtwin_services.assimilation.learning import Learner, Lesson
from windtwin_services.assimilation.modelling import Job, model_windows
from windtwin_services.assimilation.state import AssimilationState, upgrade

_AS_REPORTED = (0.0, 0.0, USUAL_SHEAR)
_NO_SIGNALS = Lesson()


def step(
    farm: Farm, turbine: str, state: AssimilationState, messages: Iterable[Window | Pause]
) -> list[Estimate]:
    """Advances `state` in place."""
    upgrade(state, farm.assets[turbine])
    stage = _Step(farm, farm.assets[turbine], state)
    for message in messages:
        stage.take(message)
    stage.book_waiting()
    return stage.outputs


class _Step:
    """Windows wait until the model is about to change, and then go through it as one array."""

    def __init__(self, farm: Farm, asset: Asset, state: AssimilationState) -> None:
        self._farm, self._asset, self._state = farm, asset, state
        self._welds = [weld.name for weld in asset.turbine.welds]
        self._shape = len(self._welds), len(farm.headings_deg), len(STRESS_SCALES)
        self._bookings = state.bookings = state.bookings or Bookings.empty(self._shape)
        self._learner = Learner(farm, asset, state)
        self._waiting: dict[int, tuple[Window, Lesson, Job | None]] = {}
        self._refresh()
        self.outputs: list[Estimate] = []

    def take(self, message: Window | Pause) -> None:
        if isinstance(message, Pause):
            self.book_waiting()
            self._forecast()
            self._issue(silent=message.long)
            return
        window, has_signals = message, bool(message.acceleration or message.bending)
        new_day = window.start // DAY > self._state.day
        if has_signals or new_day or window.start in self._waiting:
            self.book_waiting()
        if new_day:
            self._learner.end_day(window.start)
        lesson = self._learner.study(window) if has_signals else _NO_SIGNALS
        if has_signals or new_day:
            self._refresh()
        self._waiting[window.start] = window, lesson, self._job(window, lesson)
        if has_signals:
            # A turbine that streams signals is never quiet, so it has no pause to wait for.
            self.book_waiting(forecast=(window.start + WINDOW) % HOUR == 0)

    def _job(self, window: Window, lesson: Lesson) -> Job | None:
        state, earlier = self._state, self._bookings.recent.get(window.start)
        if window.scada is None:
            return None
        in_order = state.scada is None or window.start > state.scada.time
        if in_order:
            state.rows.append(window.scada)
        if state.scada is None or window.start >= state.scada.time:
            state.scada, state.sea = window.scada, window.sea
        inflow = lesson.inflow or (earlier and earlier.inflow) or _AS_REPORTED
        operation = earlier.operation if earlier else None
        if operation == "producing" and window.scada.stopped:  # The stop log came later.
            operation = None
        return Job(window, inflow, lesson.sensed, in_order, operation)

    def book_waiting(self, forecast: bool = False) -> None:
        waiting, self._waiting = self._waiting.values(), {}
        if jobs := [job for _, _, job in waiting if job]:
            model_windows(self._farm, self._asset, self._state, self._learner.posterior, jobs)
        if forecast:
            self._forecast()
        for window, lesson, job in waiting:
            self._book(window, lesson, job)

    def _book(self, window: Window, lesson: Lesson, job: Job | None) -> None:
        earlier, shares = self._bookings.recent.get(window.start), window.measured
        within, sensed_by = self._within(lesson, job, earlier)
        slow = job.slow if job and job.in_order else earlier.slow if earlier else None
        measured_s = tuple(shares[weld].seconds if weld in shares else 0.0 for weld in self._welds)
        modelled_s = tuple(0.0 if within is None else WINDOW_S - s for s in measured_s)
        whole = np.zeros(self._shape) if within is None else within
        whole = whole if slow is None else np.maximum(whole + slow, 0.0)
        mode = lesson.mode
        entry = Entry(
            # A week of windows is kept for revision, and the model is not good to seven digits.
            modelled=(whole * np.array(modelled_s)[:, None, None] / WINDOW_S).astype(np.float32),
            measured_s=measured_s,
            modelled_s=modelled_s,
            counts=self._counts(window, within is not None),
            inflow=job.inflow if job else (),
            sensed_s=modelled_s if sensed_by else (0.0,) * len(modelled_s),
            operations=tally(job and job.operation),
            slow=None if slow is None else slow.astype(np.float32),
            sensed_by=sensed_by,
            peak=(mode.peak.frequency_hz, mode.axis) if mode else earlier.peak if earlier else None,
        )
        self._bookings.book(window.start, entry, window.sealed_before)
        if job and job.in_order:
            self._bookings.operation = job.operation
        for weld, total in window.measured_total.items():
            self._bookings.set_measured(self._welds.index(weld), total)
        self._state.as_of = max(self._state.as_of or 0, window.start + WINDOW)
        frequency_hz, axis = entry.peak or (None, None)
        self._issue(
            Modelled(
                start=window.start,
                damage=entry.modelled[..., NOMINAL],
                seconds=modelled_s,
                operation=entry.operation,
                sensed_by=sensed_by,
                frequency_hz=frequency_hz,
                axis=axis,
                stopped=window.scada.stopped if window.scada else None,
            ),
            extreme=worst_load(self._asset, window),
            pulses=window.pulses,
            flaws=window.flaws,
        )

    @staticmethod
    def _within(
        lesson: Lesson, job: Job | None, earlier: Entry | None
    ) -> tuple[Floats | None, SensedBy | None]:
        """The window's own damage, from the best that any of its revisions brought."""
        sensed, before = lesson.sensed, earlier and earlier.sensed_by
        if sensed is not None and (sensed.by_gauges or before != "gauges"):
            return sensed.damage, "gauges" if sensed.by_gauges else "accelerometers"
        if earlier and before:
            return earlier.within(), before
        return job.within if job else None, None

    def _counts(self, window: Window, modelled: bool) -> tuple[int, ...]:
        no_turbulence = window.scada is None or window.scada.wind_speed_std is None
        no_waves = bool(self._asset.turbine.model.pile) and window.sea is None
        return 1, int(modelled), int(modelled and no_turbulence), int(modelled and no_waves)

    def _refresh(self) -> None:
        """What every estimate carries, and only learning changes."""
        state, catalogue = self._state, self._learner.catalogue()
        self._changes = state.baselines.changes(self._asset)
        self._inflow = Inflow(
            catalogue=catalogue.source,
            catalogue_steps=catalogue.steps,
            operator=self._farm.analog_operator,
            window=state.filter.inflow_at or None,
            parameters=state.inflow,
        )

    def _forecast(self) -> None:
        state, asset, posterior = self._state, self._asset, self._learner.posterior
        if (scada := state.scada) is None:
            return
        now, rotor = conditions_of(asset, [scada], [state.sea])[0], asset.turbine.rotor
        held = state.sequencer.latest in ("idling", "parked", "stopping")
        quantiles = forecast_damage(
            asset.turbine,
            asset.climate,
            parameters_of(posterior.log_mean),
            self._learner.catalogue(),
            self._farm.analog_operator,
            now.with_faults(faults_of(posterior)),
            not (held and rotor.could_run(now.wind_speed)[0]),
            self._farm.headings_deg,
            model_spread(asset.generic),
            turbulence_measured=scada.wind_speed_std is not None,
            sea_measured=state.sea is not None,
        )
        damage = {
            weld: dict(zip(("p05", "p50", "p95"), row, strict=True))
            for weld, row in zip(self._welds, quantiles.tolist(), strict=True)
        }
        source = self._learner.catalogue().source_of_paths(HORIZON_HOURS * HOUR // WINDOW)
        state.forecast = Forecast(
            start=scada.time + WINDOW, hours=HORIZON_HOURS, catalogue=source, damage=damage
        )

    def _issue(self, window: Modelled | None = None, **signs: Any) -> None:
        self._state.issued += 1
        self.outputs.append(
            Estimate(
                turbine=self._asset.id,
                number=self._state.issued,
                as_of=self._state.as_of,
                posterior=self._learner.posterior,
                ledger=self._bookings.ledger(),
                window=window,
                operation=self._bookings.operation,
                inflow=self._inflow,
                forecast=self._state.forecast,
                changes=self._changes,
                **signs,
            )
        )
