"""What a turbine's windows and silences show: extreme loads, faulty sensors and missing data."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal

from windtwin._farm.farm import Asset
from windtwin._messages import Estimate, Extreme, Pulse, SensorHealth
from windtwin._time import HOUR, iso, iso_or_none
from windtwin.reliability._loads import excess
from windtwin_services.reliability.alerting import FIRING, Verdict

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
_Fault = Literal["silent", "stuck"]


@dataclass
class Fault:
    what: _Fault
    #: The sensor's last sign of life, and the end of the newest window that showed the fault.
    since: int
    seen: int


@dataclass
class Signs:
    #: The worst load since the alert opened, and the time of the latest.
    extreme: Extreme | None = None
    extreme_at: int = 0
    pulses: dict[str, Pulse] = field(default_factory=dict)
    faults: dict[str, Fault] = field(default_factory=dict)
    #: While the turbine is silent, the number of windows that it had sent.
    silent_after: int | None = None

    def take(self, asset: Asset, estimate: Estimate, behind: int) -> bool:
        """Whether any verdict has changed. The turbine's data is `behind` the farm's."""
        before = self.extreme, list(self.faults), self.silent_after is None
        if estimate.window is not None and estimate.as_of is not None:
            self._take_load(asset, estimate.extreme, estimate.as_of)
            self._take_pulses(asset, estimate.pulses, estimate.as_of)
        self._take_silence(asset, estimate, behind)
        return before != (self.extreme, list(self.faults), self.silent_after is None)

    def _take_load(self, asset: Asset, extreme: Extreme | None, now: int) -> None:
        if now >= self.extreme_at + asset.thresholds.extreme_hold_hours * HOUR:
            self.extreme = None
        if extreme is not None:
            self.extreme, self.extreme_at = max(self.extreme or extreme, extreme, key=excess), now

    def _take_pulses(self, asset: Asset, pulses: dict[str, Pulse], now: int) -> None:
        self.pulses = pulses
        for name in pulses:
            if found := _fault(asset, name, pulses, now):
                self.faults[name] = Fault(*found, seen=now)
            elif name in self.faults and now >= self.faults[name].seen + _patience(asset):
                del self.faults[name]

    def _take_silence(self, asset: Asset, estimate: Estimate, behind: int) -> None:
        limit, windows = asset.thresholds.silent_hours * HOUR, estimate.ledger.windows
        if estimate.silent and behind > limit:
            self.silent_after = windows
        elif self.silent_after is not None and (
            behind <= limit / 2 or windows >= self.silent_after + _WINDOWS_TO_RETURN
        ):
            self.silent_after = None

    def health(self, asset: Asset) -> dict[str, SensorHealth]:
        return {
            name: SensorHealth(
                kind=sensor.kind,
                heard_until=self.pulses[name].heard if name in self.pulses else None,
                fault=self.faults[name].what if name in self.faults else None,
            )
            for name, sensor in asset.sensors.items()
        }

    def verdicts(self, asset: Asset, data_until: int | None) -> Iterator[Verdict]:
        yield _load_verdict(asset, self.extreme)
        yield from (_sensor_verdict(asset, name, self.faults.get(name)) for name in asset.sensors)
        yield _silence_verdict(asset, self.silent_after is not None, data_until)


def _patience(asset: Asset) -> float:
    return asset.thresholds.sensor_fault_hours * HOUR


def _fault(
    asset: Asset, name: str, pulses: dict[str, Pulse], now: int
) -> tuple[_Fault, int] | None:
    """A ring's gauges come together. Other sensors may be on a logger that delivers late."""
    pulse = pulses[name]
    ring = next((ring.gauges for ring in asset.rings if name in ring.gauges), (name,))
    neighbours = max(pulses[gauge].heard for gauge in ring if gauge in pulses)
    overdue = now > pulse.heard + asset.thresholds.sensor_silent_hours * HOUR
    if overdue or neighbours > pulse.heard + _patience(asset):
        return "silent", pulse.heard
    return ("stuck", pulse.moved) if pulse.heard > pulse.moved + _patience(asset) else None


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


def _sensor_verdict(asset: Asset, name: str, fault: Fault | None) -> Verdict:
    names = f"sensor_fault/{asset.id}/{name}", "sensor_fault"
    if fault is None:
        return Verdict(*names, 0, f"{asset.id}: sensor {name} works again.")
    what, effect = {
        "silent": ("no usable value", "The other sensors or the model fill in meanwhile."),
        "stuck": ("the same value", "Stop sending it: what rests on it is wrong from that time."),
    }[fault.what]
    return Verdict(
        *names,
        FIRING,
        f"{asset.id}: sensor {name} has given {what} since {iso(fault.since)}.",
        {"sensor": name, "fault": fault.what, "last_good": iso(fault.since)},
        f"Check the sensor, its cable and its logger. {effect}",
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
