"""A simulated fleet for `benchmarks.fleet`: its farm file, and what its gateways would publish."""

import json
import struct

import numpy as np

from windtwin.assimilation._operation import conditions_of
from windtwin.core.messages import Scada
from windtwin.core.time import SECOND, WINDOW, WINDOW_S, iso
from windtwin.studies._simulation import simulate_window
from windtwin.turbine._response import Output
from windtwin.turbine._structure import Parameters

RATE_HZ, BLOCK_S = 50, 10
#: The wind in m/s, the power in kW and the rotor speed in rpm of each variant.
_STATES = [(6.1, 770, 8.0), (8.2, 1900, 9.3), (10.3, 3700, 11.6), (13.4, 5000, 12.1)]
_YAW_DEG, _HEIGHTS_M = 240, {"TOP": 87.6, "MID": 48.8}
_SENSORS = {
    f"SG_{heading:03}": {"kind": "strain", "weld": "base", "heading_deg": heading}
    | {"wall": "inner", "unit": "microstrain"}
    for heading in (50, 140, 230, 320)
} | {
    f"{level}_{axis}": {"kind": "acceleration", "elevation_m": height, "axis": axis, "unit": "m/s2"}
    for level, height in _HEIGHTS_M.items()
    for axis in ("fore_aft", "side_side")
}


def farm_file(turbines, ungauged=()):
    welds = {
        "base": {"elevation_m": 10, "curve": "dnv-2016/D/air", "scf": 1.1},
        "mudline": {"elevation_m": -20, "curve": "dnv-2016/D/cathodic"},
    }
    defaults = {"model": "nrel-5mw-oc3", "commissioned": "2020-03-01", "welds": welds}
    return json.dumps(
        {
            "name": "fleet",
            "simulated": True,
            "site": {"iec_class": "IB", "water_depth_m": 20},
            "defaults": defaults | {"sensors": _SENSORS},
            "turbines": [{"id": turbine} for turbine in turbines]
            + [{"id": turbine, "sensors": {}} for turbine in ungauged],
        }
    )


class Variant:
    """One simulated window. It ends as it began, so a turbine can send it again and again."""

    def __init__(self, asset, state, rng):
        wind, power, rpm = state
        self._row = {"wind_speed": wind, "wind_speed_std": 0.15 * wind, "power": power}
        self._row |= {"rotor_speed": rpm, "yaw": _YAW_DEG, "wind_direction": _YAW_DEG}
        conditions, _ = conditions_of(asset, [Scada(turbine=asset.id, time=0, **self._row)], [None])
        outputs = [Output("moment", 10), *(Output("acceleration", h) for h in _HEIGHTS_M.values())]
        planes = simulate_window(asset.turbine, Parameters(), conditions, outputs, RATE_HZ, rng)
        (ring,) = asset.rings
        moment = (planes[0, 0] + 1j * planes[1, 0]) * np.exp(1j * np.radians(_YAW_DEG))
        bending = moment * ring.weld.mpa_per_nm / ring.mpa_per_microstrain
        strain = ring.design[:, 1:] @ [bending.real, bending.imag]
        motion = planes[:, 1:].swapaxes(0, 1).reshape(4, -1)
        noisy = [rng.normal(strain, 0.3), rng.normal(motion, 0.002)]
        self._values = np.concatenate(noisy).astype("<f4")

    def row(self, turbine, start):
        """The wind differs a little from row to row, or it would pass for a stuck anemometer."""
        wind = self._row["wind_speed"] + 0.01 * (start // WINDOW % 3)
        return json.dumps({**self._row, "wind_speed": wind, "turbine": turbine, "time": iso(start)})

    def block(self, turbine, time, seconds):
        first, samples = time // SECOND % WINDOW_S * RATE_HZ, seconds * RATE_HZ
        header = {"turbine": turbine, "time": iso(time), "rate_hz": RATE_HZ, "samples": samples}
        text = json.dumps(header | {"channels": list(_SENSORS), "dtype": "float32"}).encode()
        values = self._values[:, first : first + samples].tobytes()
        return b"".join([b"WTSB", struct.pack("<I", len(text)), text, values])


def variants(asset):
    rng = np.random.default_rng(0)
    return [Variant(asset, state, rng) for state in _STATES]
