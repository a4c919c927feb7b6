"""What a turbine's windows and silences show: extreme loads, faulty sensors and missing data."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from windtwin.core.estimates import Estimate, Extreme
from windtwin.core.time import DAY, HOUR, iso, iso_or_none
from windtwin.farm.assets import Asset
from windtwin.reliability._extreme_loads import excess
from windtwin.twin.history import CLOCK_AHEAD
from windtwin.twin.reliability._alerting import FIRING, Verdict
from windtwin.twin.reliability._sensors import SensorWatch

#: The fifty-year wind is this far over the yearly one.
_CRITICAL_EXCESS = 1.25
#: A turbine that has not caught up with the farm is back after so many new windows.
_WINDOWS_TO_RETURN = 6

_LOADS = {
    "wind_speed_m_s": ("a ten-minute wind speed", "m/s"),
    "hs_m": ("a significant wave height", "m"),
    "stress_range_mpa": ("a nominal stress range", "MPa"),
    "acceleration_m_s2": ("an acceleration", "m/s2"),
}


@dataclass
class Signs:
    #: The worst load since the alert opened, and the time of the latest.
    extreme: Extreme | None = None
    extreme_at: int = 0
    sensors: SensorWatch = field(default_factory=SensorWatch)
    #: While the turbine is silent, the number of windows that it had sent.
    silent_after: int | None = None
    #: How far its data lies beyond the farm's present, if the others had not followed by a pause.
    lead: int = 0

    def take(self, asset: Asset, estimate: Estimate, behind: int) -> bool:
        """Whether any verdict has changed. The turbine's data is `behind` the farm's."""
        before = self._findings()
        if estimate.window is not None and estimate.as_of is not None:
            self._take_load(asset, estimate.extreme, estimate.as_of)
            self.sensors.take(asset, estimate.pulses, estimate.flaws, estimate.as_of)
        self._take_silence(asset, estimate, behind)
        if self.lead or (estimate.window is None and estimate.as_of):
            self.lead = max(-behind, 0)
        return before != self._findings()

    def _findings(self) -> tuple[object, ...]:
        return self.extreme, self.sensors.kinds(), self.silent_after is None, self.lead > 0

    def _take_load(self, asset: Asset, extreme: Extreme | None, now: int) -> None:
        if now >= self.extreme_at + asset.thresholds.extreme_hold_hours * HOUR:
            self.extreme = None
        if extreme is not None:
            self.extreme, self.extreme_at = max(self.extreme or extreme, extreme, key=excess), now

    def _take_silence(self, asset: Asset, estimate: Estimate, behind: int) -> None:
        limit, windows = asset.thresholds.silent_hours * HOUR, estimate.ledger.windows
        if estimate.silent and behind > limit:
            self.silent_after = windows
        elif self.silent_after is not None and (
            behind <= limit / 2 or windows >= self.silent_after + _WINDOWS_TO_RETURN
        ):
            self.silent_after = None

    def verdicts(self, asset: Asset, data_until: int | None) -> Iterator[Verdict]:
        yield _load_verdict(asset, self.extreme)
        yield from self.sensors.verdicts(asset)
        yield _silence_verdict(asset, self.silent_after is not None, data_until)
        yield _clock_verdict(asset, self.lead, data_until)


def _load_verdict(asset: Asset, extreme: Extreme | None) -> Verdict:
    names = f"extreme_load/{asset.id}", "extreme_load"
    if extreme is None:
        hours = asset.thresholds.extreme_hold_hours
        return Verdict(*names, 0, f"{asset.id}: no extreme load for {hours:g} hours.")
    (what, unit), place = _LOADS[extreme.quantity], extreme.place
    return Verdict(
        *names,
        excess(extreme),
        f"{asset.id}: {what} of {extreme.value:.1f} {unit}{f' at {place}' if place else ''} in the "
        f"window from {iso(extreme.start)}, over the threshold of {extreme.threshold:.1f} {unit}.",
        extreme.model_dump(exclude={"start"}) | {"window": iso(extreme.start)},
        "Check the raw record for a sensor's glitch. If the load was real, look at the flanges, "
        "the bolts and the foundation, and watch the first frequency.",
        _CRITICAL_EXCESS,
    )


def _silence_verdict(asset: Asset, silent: bool, data_until: int | None) -> Verdict:
    names = f"silent/{asset.id}", "silent_turbine"
    if not silent:
        return Verdict(*names, 0, f"{asset.id} sends data again.")
    last = iso_or_none(data_until)
    since = f" since {last}" if last else ""
    return Verdict(
        *names,
        FIRING,
        f"{asset.id} has sent no data{since}, while other turbines have.",
        {"data_until": last, "threshold_hours": asset.thresholds.silent_hours},
        "Check its link and its gateway, and 'windtwin rejected'. Its damage is assumed meanwhile.",
    )


def _clock_verdict(asset: Asset, lead: int, data_until: int | None) -> Verdict:
    names = f"{CLOCK_AHEAD}/{asset.id}", CLOCK_AHEAD
    if not lead:
        return Verdict(*names, 0, f"{asset.id}'s data is level with the farm's again.")
    last, days = iso_or_none(data_until), lead / DAY
    return Verdict(
        *names,
        FIRING,
        f"{asset.id}'s data has leapt to {last}, {days:,.1f} days beyond that of all the others.",
        {"data_until": last, "lead_days": days},
        "Check its logger's clock. If that is right, the other turbines are silent, and their "
        "figures are that much out of date.",
    )
