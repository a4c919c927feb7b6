"""The demo's day: its weather, and what its turbines would have logged."""

from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from windtwin.core.arrays import Floats, Ints
from windtwin.core.time import HOUR, SECOND, WINDOW, WINDOW_S, from_datetime
from windtwin.farm.assets import Asset, Farm
from windtwin.studies._simulation import simulate_window
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import Output
from windtwin.turbine._structure import Parameters

_FIXED_DAY = from_datetime(datetime(2026, 3, 1, tzinfo=UTC))
_WINDOWS = 144
_RATE_HZ = 10
SCOURED, SCOURED_SOIL = "T02", 0.75
_NOISE = {"strain": 0.3, "acceleration": 0.002}
_CSV: dict[str, Any] = {"datetime_format": "%Y-%m-%dT%H:%M:%SZ", "float_precision": 3}


def simulate_day(
    farm: Farm, folder: Path, progress: Callable[[str, float], None], day: int | None = None
) -> None:
    """The values are the same whichever midnight `day` is."""
    rng, day = np.random.default_rng(2026), _FIXED_DAY if day is None else day
    starts = day + WINDOW * np.arange(_WINDOWS)
    hours = (starts - day) / HOUR
    wind = 12 - 5 * np.cos(hours / 3.4) + _wander(rng, 0.8)
    direction = 220 + 2 * hours + _wander(rng, 4)
    climate = next(iter(farm.assets.values())).climate
    hs = np.repeat(climate.wave_height(wind)[::6], 6)
    waves = {"hs": hs, "tp": climate.peak_period(hs), "wave_direction": np.full_like(hs, 255)}
    _table(starts, None, waves).gather_every(6).write_csv(folder / "waves.csv", **_CSV)

    scada = []
    for number, asset in enumerate(farm.assets.values()):
        speed, rotor = wind + _wander(rng, 0.3), asset.turbine.rotor
        std = 0.1 * (0.75 * speed + 3.8) * np.exp(_wander(rng, 0.15))
        truth = Conditions(
            wind_speed=speed,
            wind_speed_std=std,
            producing=np.ones(len(speed), dtype=bool),
            rotor_speed_rpm=rotor.speed_rpm(speed, std),
            facing_deg=direction,
            hs=hs,
            tp=waves["tp"],
            wave_offset_deg=waves["wave_direction"] - direction,
        )
        logged = {
            "wind_speed": speed * np.exp(_wander(rng, 0.03)),
            "wind_speed_std": std * np.exp(_wander(rng, 0.1)),
            "wind_direction": direction,
            "yaw": direction,
            "power": rotor.power_kw(speed, std),
            "rotor_speed": truth.rotor_speed_rpm,
        }
        scada.append(_table(starts, asset.id, logged))
        if asset.sensors:
            soil = np.interp(hours, [12, 15], [1, SCOURED_SOIL if asset.id == SCOURED else 1])
            signals = _signals(asset, truth, soil, day, rng)
            signals.write_parquet(folder / f"signals-{asset.id}.parquet")
        progress("Simulating", (number + 1) / len(farm.assets))
    pl.concat(scada).sort("time", "turbine").write_csv(folder / "scada.csv", **_CSV)


def _wander(rng: np.random.Generator, spread: float) -> Floats:
    """Noise that remembers the last hour or so."""
    memory = 0.8 ** np.arange(20)
    shocks = rng.normal(size=_WINDOWS + len(memory) - 1)
    return spread * np.convolve(shocks, memory / np.linalg.norm(memory), "valid")


def _signals(
    asset: Asset, truth: Conditions, soil: Floats, day: int, rng: np.random.Generator
) -> pl.DataFrame:
    (ring,) = asset.rings
    meters = {n: s for n, s in asset.sensors.items() if s.elevation_m is not None}
    outputs = [Output("moment", ring.weld.elevation_m)]
    outputs += [Output("acceleration", meter.elevation_m or 0.0) for meter in meters.values()]
    windows = [
        simulate_window(asset.turbine, Parameters(factor), truth[[i]], outputs, _RATE_HZ, rng)
        for i, factor in enumerate(soil.tolist())
    ]
    fore_aft, side_side = np.concatenate(windows, axis=2)
    facing = np.radians(np.repeat(truth.facing_deg, _RATE_HZ * WINDOW_S))
    bending = (fore_aft[0] + 1j * side_side[0]) * np.exp(1j * facing)
    bending *= ring.weld.mpa_per_nm / ring.mpa_per_microstrain
    strain = ring.design[:, 1:] @ [bending.real, bending.imag]
    channels = dict(
        zip(ring.gauges, strain + rng.uniform(-500, 500, (len(strain), 1)), strict=True)
    )
    for index, (name, meter) in enumerate(meters.items(), start=1):
        channels[name] = (fore_aft if meter.axis == "fore_aft" else side_side)[index]
    for name, values in channels.items():
        values += rng.normal(0, _NOISE[asset.sensors[name].kind], len(values))
    return _table(day + np.arange(len(facing)) * (SECOND // _RATE_HZ), asset.id, channels)


def _table(times: Ints, turbine: str | None, columns: dict[str, Floats]) -> pl.DataFrame:
    owner = {"turbine": turbine} if turbine else {}
    return pl.DataFrame(
        {"time": pl.Series(times).cast(pl.Datetime("us", "UTC")), **owner, **columns}
    )
