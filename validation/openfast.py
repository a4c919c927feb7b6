"""The model, virtual sensing and the whole twin against OpenFAST's runs of the OC3 monopile."""

import csv
import json
import struct
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import welch

from windtwin.assimilation._motion import motion_of, rotation
from windtwin.assimilation._spectra import cross_spectra, deposit, principal_spectra, whole_series
from windtwin.assimilation._virtual_sensing import sense
from windtwin.core.messages import Series, Window
from windtwin.fatigue import SNCurve, count_cycles
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.io.farm_file.loading import load_farm
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._response import Output
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine
from windtwin.twin.feeding import Listener
from windtwin_services.runtime.embedded.run import run

#: From free decay with the blades at 0 degrees, by soil factor: fore-aft and side-side.
FREQUENCIES_HZ = {0.6: (0.2224, 0.2241), 1.0: (0.2393, 0.2415)}
#: By weld, in the farm's order: each plane's channel, and the factor to N m in the twin's signs.
MOMENTS = {
    "mudline": (("ReactMYss", -1), ("ReactMXss", 1)),
    "tower_base": (("TwrBsMyt", 1e3), ("TwrBsMxt", -1e3)),
}
ACCELEROMETERS = {
    "ACC_TOP_FA": "YawBrTAxp",
    "ACC_TOP_SS": "YawBrTAyp",
    "ACC_MID_FA": "TwHt1ALxt",
    "ACC_MID_SS": "TwHt1ALyt",
}
_SAMPLES, _STEP = 12_000, 50_000
_PLANES = np.array([0.0, 90.0])


def ranges_in_a_row(stress):
    """The full cycles of a window among others like it, in which its residue closes too."""
    count = count_cycles(stress)
    return np.concatenate([count.closed, count_cycles(np.tile(count.residue, 2)).closed])


def read_openfast(path):
    """OpenFAST's binary output, file identifier 4."""
    with path.open("rb") as file:
        _, width, channels, steps, _, _ = struct.unpack("<hhiidd", file.read(28))
        scale, offset = np.frombuffer(file.read(8 * channels), "<f4").reshape(2, -1).astype(float)
        file.read(struct.unpack("<i", file.read(4))[0])
        names = [file.read(width).decode().strip() for _ in range(2 * channels + 2)]
        packed = np.frombuffer(file.read(2 * channels * steps), "<i2").reshape(steps, channels)
    return dict(zip(names[1:], ((packed - offset) / scale).T, strict=False))


class Case:
    """One run, with T01 of the oc3 farm, whose damage is the sum of n x range^4."""

    def __init__(self, asset, folder, row):
        self.asset, self.name = asset, row["file"].removesuffix(".outb")
        self.record = {k: v[:_SAMPLES] for k, v in read_openfast(folder / row["file"]).items()}
        self.parameters = Parameters(float(row["k_soil"]))
        wind, rpm = self.record["Wind1VelX"], abs(self.record["RotSpeed"].mean())
        values = wind.mean(), wind.std(), row["state"] == "producing", rpm, 0.0
        sea = float(row["Hs"]), float(row["Tp"]), 0.0
        self.conditions = Conditions(*(np.array([value]) for value in (*values, *sea)))
        #: (welds, planes, samples), in MPa.
        self.stress = np.array(
            [
                [
                    self.record[name] * factor * weld.mpa_per_nm
                    for name, factor in MOMENTS[weld.name]
                ]
                for weld in asset.turbine.welds
            ]
        )

    def _over_truth(self, sum_range_power):
        true = [[np.sum(ranges_in_a_row(plane) ** 4) for plane in weld] for weld in self.stress]
        return (sum_range_power / true) ** 0.25

    def modelled(self):
        """Equivalent stress from SCADA and waves over the true one, (welds, planes)."""
        rates = self.asset.turbine.damage_per_second(self.conditions, self.parameters, _PLANES)
        return self._over_truth(600 * rates[0, ..., NOMINAL])

    def window(self, gauges=True, accelerometers=(), facing_deg=0.0, spoil=lambda signal: signal):
        series, acceleration, bending = Series(), {}, {}
        offsets = np.arange(_SAMPLES) * _STEP
        if gauges:
            grid = deposit(offsets, rotation(facing_deg) @ self.stress[1])
            series.bending["tower_base"] = whole_series(grid, _STEP)
            bending["tower_base"] = principal_spectra(cross_spectra(grid, _STEP))
        for name in accelerometers:
            grid = deposit(offsets, spoil(self.record[ACCELEROMETERS[name]])[None])
            series.acceleration[name] = whole_series(grid, _STEP)
            acceleration[name] = cross_spectra(grid, _STEP)[0, 0]
        nothing = {"scada": None, "sea": None, "measured": {}, "measured_total": {}}
        numbers = dict.fromkeys(("number", "start", "revision", "sealed_before"), 0)
        spectra = {"acceleration": acceleration, "bending": bending}
        return Window(turbine="T01", series=series, **nothing, **numbers, **spectra)

    def sensed(self, window, facing_deg=0.0):
        """The same from the window's sensors."""
        motion, rng = motion_of(self.asset, window, facing_deg), np.random.default_rng(0)
        found = sense(
            self.asset, motion, self.conditions, self.parameters, _PLANES + facing_deg, rng
        )
        return found and self._over_truth(found.damage[..., NOMINAL])


def cases(oc3):
    asset = load_farm(oc3 / "farm.yaml").assets["T01"]
    welds = [replace(weld, curve=SNCurve(m1=4, log_a1=0)) for weld in asset.turbine.welds]
    asset = replace(asset, turbine=Turbine(asset.turbine.model, welds))
    rows = csv.DictReader((oc3 / "openfast/cases.csv").read_text().splitlines())
    return [Case(asset, oc3 / "openfast", row) for row in sorted(rows, key=lambda row: row["file"])]


def stress_ratio(modelled, bounds, allowed):
    """Equivalent stress over the truth's with the windows joined. The bounds give the slope."""
    slope = np.log(bounds["high"] / bounds["joined"]) / np.log(1 + allowed)
    return float((modelled / bounds["joined"]) ** (1 / slope))


def whole_runs(oc3):
    expected, figures = json.loads((oc3 / "expected.json").read_text()), {}
    with tempfile.TemporaryDirectory() as folder:
        files = sorted(oc3.glob("*.csv"))
        status = run(oc3 / "farm.yaml", files, Path(folder), Listener())
    for name, truth in expected.items():
        turbine = status["turbines"][name]
        figures[name] = {"soil": turbine["parameters"]["soil_stiffness"]}
        for weld, bounds in truth["modelled"].items():
            modelled = max(heading["modelled"] for heading in turbine["welds"][weld]["headings"])
            figures[name][weld] = stress_ratio(
                modelled, bounds, 0.1 if "measured" in truth else 0.2
            )
    return figures


def study(oc3):
    runs, top = cases(oc3), list(ACCELEROMETERS)[:2]
    turbine = runs[0].asset.turbine
    sources = {
        "SCADA and waves": [case.modelled() for case in runs],
        "gauges": [case.sensed(case.window()) for case in runs],
        "gauges and accelerometers": [c.sensed(c.window(True, ACCELEROMETERS)) for c in runs],
        "top accelerometers": [case.sensed(case.window(False, top)) for case in runs],
    }
    return {
        "frequency_over_true": {
            soil: np.divide(turbine.frequencies_hz(Parameters(soil)), true).tolist()
            for soil, true in FREQUENCIES_HZ.items()
        },
        "cases": [case.name for case in runs],
        "del_over_true": {name: np.round(ratios, 3).tolist() for name, ratios in sources.items()},
        "whole_runs": whole_runs(oc3),
    }


def plot(oc3, figures, path):
    figure = Figure(figsize=(12, 6.5), layout="constrained")
    above, below = figure.subfigures(2, 1)
    chosen = [case for case in cases(oc3) if case.name[:8] in ("u08_k060", "u12_k100", "u28_k100")]
    for case, axes in zip(chosen, above.subplots(1, 3, sharey=True), strict=True):
        response = case.asset.turbine.response(case.parameters, (Output("moment", -20),))
        spectra, scale = response.spectra(case.conditions), case.asset.turbine.welds[0].mpa_per_nm
        planes = ("fore-aft", spectra.fore_aft, "C0"), ("side-side", spectra.side_side, "C1")
        for true, (name, ours, colour) in zip(case.stress[0], planes, strict=True):
            hz, density = welch(true, 20, nperseg=4000)
            axes.loglog(hz[1:], density[1:], colour, linewidth=0.6, label=f"OpenFAST, {name}")
            axes.loglog(response.frequency_hz, ours[0, 0] * scale**2, colour + "--", label="model")
        axes.set(title=case.name, xlabel="Hz", xlim=(0.005, 2), ylim=(1e-4, 1e5))
    above.axes[0].set_ylabel("mudline stress, MPa²/Hz")
    above.axes[0].legend(fontsize=8)
    for plane, axes in enumerate(below.subplots(1, 2, sharey=True)):
        axes.axhspan(0.9, 1.1, color="0.9")
        for (name, ratios), marker in zip(figures["del_over_true"].items(), "xos^", strict=True):
            names = [case[:8] for case in figures["cases"]]
            axes.plot(names, np.array(ratios)[:, 0, plane], marker, fillstyle="none", label=name)
        axes.set_title(f"mudline DEL over OpenFAST's, {('fore-aft', 'side-side')[plane]}")
        axes.tick_params("x", labelsize=8)
    below.axes[0].legend(fontsize=8, ncols=2)
    figure.savefig(path, dpi=85)
