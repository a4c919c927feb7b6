"""Makes OpenFAST runs of four turbines in every state of operation, and keeps them in a folder.

The decks are the public ones, from the records and from ROSCO's wheel, which `make validation`
installs. `openfast` and `turbsim` must be on the path.
"""

import re
import shutil
import subprocess
import tempfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

#: Seconds of each run that are dropped, while its start rings out.
SETTLING_S = 60
_ROSCO = Path(__file__).parents[1] / "build/rosco"


@dataclass(frozen=True)
class Machine:
    hub_m: float
    diameter_m: float
    rated_wind: float
    rpm: tuple[float, float]
    #: Of the generator, in N m.
    rated_torque: float
    emergency_deg_s: float
    at_sea: bool = False


MACHINES = {
    "iea-3.4": Machine(110, 130, 9.8, (6.9, 11.6), 29_075, 7),
    "nrel-2.8": Machine(88.5, 127, 9.0, (5.0, 12.1), 24_248, 7),
    "iea-15": Machine(150, 242, 10.6, (5.0, 7.56), 1.979e7, 2, at_sea=True),
    "oc3": Machine(90, 126, 11.4, (7.2, 12.1), 43_094, 8, at_sea=True),
}


@dataclass(frozen=True)
class Run:
    machine: str
    wind: float
    #: producing, idling, stop, emergency, start, or slowed: curtailed at three quarters speed.
    state: str = "producing"
    seed: int = 0
    #: The power limit, as a share of rated power.
    limit: float = 1.0
    #: A factor on the usual turbulence.
    gusts: float = 1.0

    @property
    def name(self):
        name = f"{self.machine}_u{self.wind:02g}_{self.state}_{100 * self.limit:g}_s{self.seed}"
        return name + f"_g{self.gusts:g}" * (self.gusts != 1)

    def _draw(self, what, low, high):
        return np.random.default_rng(zlib.crc32(f"{self.name} {what}".encode())).uniform(low, high)

    @property
    def turbulence(self):
        reference = 0.11 if MACHINES[self.machine].at_sea else 0.13
        usual = self.gusts * reference * (0.75 + 4.5 / self.wind)
        return round(usual * self._draw("turbulence", 0.8, 1.2), 3)

    @property
    def sea(self):
        """Hs and Tp, and the angle between the waves and the wind."""
        hs = (0.7 + 0.0068 * self.wind**2) * self._draw("hs", 0.8, 1.25)
        tp = (5.2 + 0.9 * hs) * self._draw("tp", 0.9, 1.2)
        return round(hs, 2), round(tp, 1), 30 if self.seed % 3 == 2 else 0

    @property
    def event_s(self):
        """Into the record."""
        return round(self._draw("event", *((90, 180) if self.state == "start" else (180, 400))))


class Deck:
    """A folder of input files, edited by key."""

    def __init__(self, folder):
        self.folder = folder

    def set(self, file, values):
        path = self.folder / file
        text = path.read_text(encoding="latin-1")
        for key, value in values.items():
            line = rf"^[^\n!]*?(?=[ \t]+(?:![ \t]*)?{re.escape(key)}(?:\s|$))"
            text, found = re.subn(line, str(value), text, count=1, flags=re.MULTILINE)
            assert found, f"{file} has no {key}"
        path.write_text(text, encoding="latin-1")

    def table(self, file, heading, rows, old_rows, skipped=2):
        """Replaces the rows of the table that follows a line which holds `heading`."""
        lines = (self.folder / file).read_text(encoding="latin-1").splitlines()
        first = next(i for i, line in enumerate(lines) if heading in line) + 1 + skipped
        lines[first : first + old_rows] = [" ".join(map(str, row)) for row in rows]
        (self.folder / file).write_text("\n".join(lines) + "\n", encoding="latin-1")

    def outputs(self, file, names):
        path = self.folder / file
        listed = "".join(f'"{name}"\n' for name in names)
        text = path.read_text(encoding="latin-1")
        found = re.sub(r"(OutList[^\n]*\n).*?(?=^END)", rf"\1{listed}", text, count=1, flags=24)
        path.write_text(found, encoding="latin-1")


def _each_blade(key, value):
    return {f"{key}({blade})": value for blade in (1, 2, 3)}


def _from_rosco(deck, source, names, template):
    """Gives a deck of ROSCO's the file names, steps and channels of the records' `template`."""
    shutil.copytree(source, deck.folder, dirs_exist_ok=True)
    for old, new in zip(names, ("ElastoDyn", "AeroDyn", "ServoDyn"), strict=False):
        (deck.folder / old).rename(deck.folder / f"{new}.dat")
    (deck.folder / names[3]).rename(deck.folder / "DISCON.IN")
    shutil.copytree(template / "Wind", deck.folder / "Wind")
    for name in ("main.fst", "InflowWind.dat", "SeaState.dat", "HydroDyn.dat", "SubDyn.dat"):
        if (template / name).exists():
            shutil.copyfile(template / name, deck.folder / name)
    for path in deck.folder.rglob("*"):
        path.chmod(0o755)
    tower = {f"Tw{plane}DOF{mode}": True for plane in ("FA", "SS") for mode in (1, 2)}
    rigid = {"DrTrDOF": False, "YawDOF": False, "SumPrint": False}
    deck.set("ElastoDyn.dat", tower | rigid | {"NTwGages": 1, "TwrGagNd": 10, "NBlGages": 0})
    deck.outputs("ElastoDyn.dat", ("RotSpeed", "BldPitch1", "TwrBsMxt", "TwrBsMyt"))
    deck.outputs("AeroDyn.dat", ("RtAeroFxh",))
    deck.set("AeroDyn.dat", {"TwrPotent": 1, "TwrAero": True, "DBEMT_Mod": 0, "SumPrint": False})
    deck.set("ServoDyn.dat", {"DLL_InFile": '"DISCON.IN"'})
    deck.set("DISCON.IN", {"LoggingLevel": 0, "IPC_ControlMode": 0})


def _light_tower(deck, records, rosco):
    names = "ElastoDyn.dat", "AeroDyn15.dat", "ServoDyn.dat", "DISCON.IN"
    source = rosco / "Examples/Test_Cases/NREL_2p8_127"
    _from_rosco(deck, source, [f"NREL-2p8-127_{n}" for n in names], records / "iea-3.4-land/deck")
    deck.set("ElastoDyn.dat", {"BldNodes": 20, "DT": 0.0125})
    deck.set("AeroDyn.dat", {"TwrShadow": 1})


def _oc3(deck, records, rosco):
    """The NREL 5 MW rotor with its baseline controller, on the OC3 pile, tower and springs."""
    own = "NRELOffshrBsline5MW_Onshore_"
    names = [own + name for name in ("ElastoDyn.dat", "AeroDyn15.dat", "ServoDyn.dat")]
    source = rosco / "Examples/Test_Cases/NREL-5MW"
    _from_rosco(deck, source, [*names, "DISCON.IN"], records / "iea-15-monopile/deck")
    base = {"TowerBsHt": 10, "PtfmCMzt": 10, "PtfmRefzt": 10, "PtfmYIner": 2e7}
    deck.set("ElastoDyn.dat", base | {f"Ptfm{a}DOF": True for a in ("Sg", "Sw", "Hv", *"RPY")})
    up = np.linspace(0, 1, 11)
    outer, inner = 6 - 2.13 * up, 6 - 2.13 * up - 2 * (0.027 - 0.008 * up)
    mass = 8500 * np.pi / 4 * (outer**2 - inner**2)
    bending = 210e9 * np.pi / 64 * (outer**4 - inner**4)
    rows = zip(up, mass, bending, bending, strict=True)
    deck.table(own + "ElastoDyn_Tower.dat", "DISTRIBUTED TOWER", rows, 11)
    deck.set("AeroDyn.dat", {"NumTwrNds": 11})
    rows = [(z, d, 1.0, 0.1, 0, 0, 0) for z, d in zip(10 + 77.6 * up, outer, strict=True)]
    deck.table("AeroDyn.dat", "NumTwrNds", rows, 12)

    deck.set("main.fst", {"WtrDpth": 20, "Gravity": 9.80665})
    deck.table("HydroDyn.dat", "NJoints", [(1, 0, 0, -20.1, 1, 0), (2, 0, 0, 10, 1, 0)], 2)
    deck.table("HydroDyn.dat", "NPropSetsCyl", [(1, 6.0, 0.06)], 1)
    deck.set("HydroDyn.dat", {"NFillGroups": 0})
    deck.table("HydroDyn.dat", "NFillGroups", [], 1)
    joints = [(i + 1, 0, 0, z, 1, 0, 0, 0, 0) for i, z in enumerate(np.linspace(-20, 10, 19))]
    deck.table("SubDyn.dat", "NJoints", joints, 19)
    deck.table(
        "SubDyn.dat", "NPropSets", [(i, 210e9, 80.8e9, 8500, 6, 0.06) for i in range(1, 10)], 9
    )
    deck.table("SubDyn.dat", "NCmass", [(19, 1.0, *[0] * 9)], 1)
    deck.table("SubDyn.dat", "NReact", [(1, 0, 0, 1, 0, 0, 1, '"soil.dat"')], 1)
    deck.set("SubDyn.dat", {"GuyanDampMod": 1, "RayleighDamp": "0.0, 0.01"})
    deck.outputs("SubDyn.dat", ("M1N1MKxe", "M1N1MKye"))
    springs = {"Kxx": 2.57481e9, "Kyy": 2.57481e9, "Ktxtx": 2.62912e11, "Ktyty": 2.62912e11}
    springs |= {"Kxty": -2.25325e10, "Kytx": 2.25325e10}
    (deck.folder / "soil.dat").write_text("".join(f"{v} {k}\n" for k, v in springs.items()))

    pitch = np.linspace(0, 0.45, 30)
    schedule = -1 / (1 + pitch / 0.1099965)
    gains = {
        "PC_GS_angles": pitch,
        "PC_GS_KP": 0.0188268 * schedule,
        "PC_GS_KI": 0.0080686 * schedule,
    }
    baseline = {"VS_ControlMode": 1, "SS_Mode": 0, "PS_Mode": 0, "VS_Rgn2K": 2.332287}
    baseline |= {
        "VS_MinOMSpd": 75.0,
        "VS_RefSpd": 121.68,
        "PC_MaxRat": 0.1396,
        "PC_MinRat": -0.1396,
    }
    deck.set("DISCON.IN", baseline | {key: " ".join(map(str, v)) for key, v in gains.items()})


def _prepare(run, deck, records, rosco):
    machine = MACHINES[run.machine]
    if run.machine.startswith("iea"):
        source = records / ("iea-15-monopile" if machine.at_sea else "iea-3.4-land") / "deck"
        shutil.copytree(source, deck.folder, dirs_exist_ok=True)
        for path in (deck.folder, *deck.folder.rglob("*")):
            path.chmod(0o755)
    else:
        (_oc3 if machine.at_sea else _light_tower)(deck, records, rosco)
    library = rosco / "rosco/lib/libdiscon.so"
    deck.set("ServoDyn.dat", {"DLL_FileName": f'"{library}"'})
    seed, grid = zlib.crc32(run.name.encode()) % 2**30, round(1.11 * machine.diameter_m)
    wind = {"RandSeed1": seed, "IECturbc": 100 * run.turbulence, "URef": run.wind}
    if not run.machine.startswith("iea"):
        wind |= {"HubHt": machine.hub_m, "RefHt": machine.hub_m}
        wind |= {"GridHeight": grid, "GridWidth": grid}
        deck.set("InflowWind.dat", {"WindVziList": machine.hub_m})
    deck.set("Wind/wind.inp", wind)
    if machine.at_sea:
        sea = dict(zip(("WaveHs", "WaveTp", "WaveDir"), run.sea, strict=True))
        deck.set("SeaState.dat", sea | {"WaveSeed(1)": seed + 1})
    _start_near_balance(run, deck, machine)
    _operate(run, deck, machine)


def _start_near_balance(run, deck, machine):
    """So that the first minute takes the start's ringing away, even side-side."""
    standing, rated = run.state in ("idling", "start"), machine.rated_wind * run.limit ** (1 / 3)
    share = run.wind / machine.rated_wind
    rpm = float(np.clip(machine.rpm[1] * share * 1.05, *machine.rpm))
    rpm = min(rpm, 0.75 * machine.rpm[1]) if run.state == "slowed" else rpm
    pitch = 6.2 * np.sqrt(max(run.wind - rated, 0.0))
    thrust = (
        min(share**2, 1.0) if run.wind < rated else 0.8 * run.limit**0.9 * (rated / run.wind) ** 0.9
    )
    thrust, torque = (0.0, 0.0) if standing else (thrust, min(share**2, run.limit))
    fore_aft, side_side = {
        "iea-3.4": (0.36, -0.032),
        "nrel-2.8": (0.95, -0.09),
        "iea-15": (0.98, -0.115),
        "oc3": (0.38, -0.05),
    }[run.machine]
    start = {"TTDspFA": fore_aft * thrust, "TTDspSS": side_side * torque}
    start |= {"OoPDefl": 0.07 * machine.diameter_m / 2 * thrust}
    start |= {"RotSpeed": 0.0 if standing else rpm} | _each_blade(
        "BlPitch", 90 if standing else pitch
    )
    if machine.at_sea:
        surge, tilt = (0.07, 0.18) if run.machine == "iea-15" else (0.06, 0.17)
        start |= {"PtfmSurge": surge * thrust, "PtfmPitch": tilt * thrust}
        start |= {"PtfmSway": -0.005 * torque, "PtfmRoll": 0.014 * torque}
    if run.machine == "iea-15":  # Its own values at 11 m/s, where the nacelle's overhang counts.
        start |= {"PtfmSurge": 0.095 * thrust - 0.016, "PtfmPitch": 0.24 * thrust - 0.043}
        start |= {"TTDspFA": 0.98 * thrust - 0.37}
    deck.set("ElastoDyn.dat", start)


def _operate(run, deck, machine):
    at = SETTLING_S + run.event_s
    if run.state == "slowed":
        deck.set(
            "DISCON.IN", {"PRC_Mode": 2, "PRC_R_Speed": 0.75, "PRC_R_Torque": run.limit / 0.75}
        )
    elif run.limit < 1:
        deck.set("DISCON.IN", {"PRC_Mode": 2, "PRC_R_Torque": run.limit})
    if run.state == "stop":
        rates = {"SD_MaxTorqueRate": machine.rated_torque / 10, "SD_MaxPitchRate": 0.0349}
        deck.set("DISCON.IN", rates | {"SD_Mode": 1, "SD_EnableTime": 1, "SD_Time": at})
    elif run.state == "emergency":
        pitching = _each_blade("TPitManS", at + 0.2) | _each_blade("BlPitchF", 90)
        pitching |= _each_blade("PitManRat", machine.emergency_deg_s)
        deck.set("ServoDyn.dat", pitching | {"TimGenOf": at})
    elif run.state == "start":
        stages = {"SU_LoadRampDuration": "20 40", "SU_LoadHoldDuration": "10 10"}
        free = {"SU_FW_MinDuration": 20, "SU_RotorSpeedThresh": 0.045 * machine.rpm[1]}
        deck.set("DISCON.IN", stages | free | {"SU_Mode": 1, "SU_StartTime": at})
    elif run.state == "idling":
        off = {"PCMode": 0, "VSContrl": 0, "TimGenOn": 9999.9} | _each_blade("PitNeut", 90)
        deck.set("ServoDyn.dat", off)
        deck.set("AeroDyn.dat", {"Wake_Mod": 0, "DBEMT_Mod": 0, "UA_Mod": 0})


def make(run, records, folder):
    """The run's output file, which is made only if `folder` lacks it."""
    path = folder / f"{run.name}.outb"
    if path.exists():
        return path
    if not (shutil.which("openfast") and shutil.which("turbsim") and _ROSCO.is_dir()):
        raise RuntimeError("Install conda-forge's openfast, and run this by `make validation`.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        deck = Deck(Path(scratch))
        _prepare(run, deck, records, _ROSCO)
        for command, where in ((("turbsim", "wind.inp"), "Wind"), (("openfast", "main.fst"), ".")):
            done = subprocess.run(
                command, cwd=deck.folder / where, capture_output=True, check=False
            )
            if done.returncode:
                said = (done.stdout + done.stderr).decode(errors="replace")[-1500:]
                raise RuntimeError(f"{run.name}: {command[0]} failed.\n{said}")
        shutil.move(deck.folder / "main.outb", path)
    return path
