"""A turbine as windIO describes it, in version 1 or 2, made into a model.

windIO has blades, aerofoils and machinery, but no steady curves, often no top mass, and at most a
modulus of the soil. Those come from the rules of the generic turbine, and are marked as estimated.
"""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from pydantic import ValidationError

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.turbine._generic import Datasheet, RotorRules, generic_rotor, generic_top

Keys = dict[str, Any]

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_DEEPEST = 40
#: For a file without soil, in Pa: a very dense sand. A design's published frequency is that of a
#: nearly clamped pile, and a softer guess would take it further from that.
_SHEAR_MODULUS, _POISSON = 250e6, 0.4
#: Of the tower's bending stiffness over its height: a base that takes 1 % off the frequency.
_GRAVITY_BASE = 100
_RPM = 30 / math.pi


def is_windio(text: str) -> bool:
    return all(
        re.search(rf"^\W?{key}\W?:", text, re.MULTILINE) for key in ("components", "assembly")
    )


def keys_of_windio(path: Path, text: str) -> Keys:
    """Those of a model file."""
    file = _File(path, _content(path, text))
    if file.get("components.floating_platform"):
        raise InputError(f"{path} describes a floating turbine, which windtwin cannot model yet.")
    if file.get("components.jacket"):
        raise InputError(f"{path} stands on a jacket. windtwin models monopiles and land towers.")
    sheet, rules = _datasheet(file), _rules(file)
    model = {"version": 1, "name": str(file.get("name") or path.stem)[:100]}
    model |= _steel(file) | {"tower": file.cans("tower")}
    estimated = ["rotor.curve", "damping_ratio"]
    model["rotor"], model["top"] = (
        _rotor(file, sheet, rules, estimated),
        _top(file, sheet, estimated),
    )
    model |= (_monopile if file.get("components.monopile") else _on_land)(file, model, estimated)
    return model | {"estimated": sorted(estimated)}


def _content(path: Path, text: str) -> Any:
    try:
        depth = 0
        for event in yaml.parse(text, _LOADER):  # The loader would overflow its stack.
            depth += isinstance(event, yaml.CollectionStartEvent)
            depth -= isinstance(event, yaml.CollectionEndEvent)
            if depth > _DEEPEST:
                raise InputError(f"{path} nests too deeply for a windIO file.")
        return yaml.load(text, _LOADER)
    except yaml.YAMLError as error:
        line = f", line {mark.line + 1}" if (mark := getattr(error, "problem_mark", None)) else ""
        raise InputError(f"{path}{line}: not valid YAML. Check its brackets and indents.") from None


class _File:
    """A place is keys joined by dots. Of several places, the first that is there counts."""

    def __init__(self, path: Path, content: Any) -> None:
        self.path, self._content = path, content

    def get(self, *places: str) -> Any:
        for place in places:
            found = self._content
            for key in place.split("."):
                if isinstance(found, list) and key.isdigit() and int(key) < len(found):
                    found = found[int(key)]
                else:
                    found = found.get(key) if isinstance(found, dict) else None
            if found not in (None, "", "null", "~"):
                return found
        return None

    def error(self, place: str, message: str) -> InputError:
        return InputError(f"{self.path} ({place}): {message}")

    def numbers(self, *places: str) -> Floats:
        place = next((place for place in places if self.get(place) is not None), None)
        if place is None:
            raise self.error(" or ".join(places), "This windIO file lacks it. Add it.")
        given = self.get(place)
        try:
            values = [float(each) for each in (given if isinstance(given, list) else [given])]
        except (TypeError, ValueError):
            values = []
        if not (values and np.isfinite(values).all()):
            raise self.error(place, "This should be plain numbers. Files are not included.")
        return np.array(values)

    def number(self, *places: str) -> float:
        return float(self.numbers(*places)[0])

    def optional(self, *places: str) -> float | None:
        """windIO has 0 for what is left to its tools."""
        return None if self.get(*places) is None else self.number(*places) or None

    def along(self, *places: str) -> tuple[Floats, Floats]:
        grid, values = (self.numbers(*(f"{p}.{key}" for p in places)) for key in ("grid", "values"))
        if len(grid) != len(values) or (np.diff(grid) < 0).any():
            place = next(place for place in places if self.get(place))
            raise self.error(place, "The grid must rise, and have one value at each point.")
        return grid, values

    def cans(self, part: str) -> list[dict[str, float]]:
        old, new = f"components.{part}.outer_shape_bem", f"components.{part}"
        heights = self.along(f"{new}.reference_axis.z", f"{old}.reference_axis.z")
        diameters = self.along(f"{new}.outer_shape.outer_diameter", f"{old}.outer_diameter")
        layers = self.structure(part) + ".layers"
        if isinstance(listed := self.get(layers), list) and len(listed) > 1:
            raise self.error(layers, "A wall of several layers cannot be modelled. Give one.")
        walls = self.along(f"{layers}.0.thickness")
        grid = np.unique(np.concatenate([heights[0], diameters[0], walls[0]]).round(9))
        z, diameter, wall = (np.interp(grid, *each) for each in (heights, diameters, walls))
        rows = np.column_stack([z, diameter, 1000 * wall]).round(6)
        rows = rows[np.append(True, np.diff(rows[:, 0]) != 0)].tolist()
        return [
            dict(zip(("elevation_m", "diameter_m", "wall_mm"), row, strict=True)) for row in rows
        ]

    def structure(self, part: str) -> str:
        new = f"components.{part}.structure"
        return new if self.get(new) else f"components.{part}.internal_structure_2d_fem"


def _datasheet(file: _File) -> Datasheet:
    power = "assembly.rated_power", "control.rated_power", "control.supervisory.rated_power"
    try:
        return Datasheet(
            rated_power_kw=file.number(*power) / 1e3,
            rotor_diameter_m=file.number("assembly.rotor_diameter"),
            hub_height_m=file.number("assembly.hub_height"),
        )
    except ValidationError:
        message = "These are not the power in W, the diameter and the hub's height of a turbine."
        raise file.error("assembly", message) from None


def _rules(file: _File) -> RotorRules:
    """Version 1 has speeds in rad/s, and version 2 in rpm."""
    radius = file.number("assembly.rotor_diameter") / 2
    to_tip = radius / (_RPM if file.get("windIO_version") else 1)
    low = "control.min_rotor_speed", "control.supervisory.minOmega", "control.torque.VS_minspd"
    high = "control.rated_rotor_speed", "control.supervisory.maxOmega", "control.torque.VS_maxspd"
    slowest, fastest = ((file.optional(*places) or 0) * to_tip for places in (low, high))
    limit = file.optional("control.supervisory.maxTS", "control.max_allowable_blade_tip_speed")
    given = {
        "tip_speed_ratio": (file.optional("control.optimal_tsr", "control.torque.tsr"), 4, 14),
        "top_tip_speed": (min(filter(None, (fastest, limit)), default=None), 40, 130),
        "lowest_tip_speed": (slowest, 5, 100),
        "cut_in": (file.optional("assembly.cut_in_wind_speed", "control.supervisory.Vin"), 1, 6),
        "cut_out": (
            file.optional("assembly.cut_out_wind_speed", "control.supervisory.Vout"),
            17,
            40,
        ),
    }
    for name, (value, least, most) in given.items():
        if value and not least <= value <= most:
            what = f"Its {name.replace('_', ' ')} would be {value:.3g}, not {least} to {most}"
            raise file.error("control", f"{what}. Check the units against its windIO version.")
    return RotorRules(**{name: value for name, (value, _, _) in given.items() if value})


def _steel(file: _File) -> Keys:
    structure, materials = file.structure("tower"), file.get("materials")
    name = file.get(f"{structure}.layers.0.material")
    count = len(materials) if isinstance(materials, list) else 0
    found = [n for n in range(count) if name and file.get(f"materials.{n}.name") == name]
    if not found:
        raise file.error(f"{structure}.layers", "The tower's material is not among 'materials'.")
    outfitting = file.optional(f"{structure}.outfitting_factor") or 1.0
    return {
        "youngs_modulus_gpa": file.number(f"materials.{found[0]}.E") / 1e9,
        "density_kg_m3": file.number(f"materials.{found[0]}.rho") * outfitting,
    }


def _blade(file: _File) -> tuple[float, float] | None:
    """Its mass, and its inertia about the shaft."""
    new = "components.blade.structure.elastic_properties.inertia_matrix"
    old = "components.blade.elastic_properties_mb.six_x_six.inertia_matrix"
    if file.get(f"{new}.mass"):
        grid, per_metre = file.numbers(f"{new}.grid"), file.numbers(f"{new}.mass")
    elif isinstance(rows := file.get(f"{old}.values"), list):
        grid = file.numbers(f"{old}.grid")
        per_metre = np.array([file.number(f"{old}.values.{row}") for row in range(len(rows))])
    else:
        return None
    if len(grid) != len(per_metre):
        raise file.error("components.blade", "Its inertia needs one value at each point.")
    root = (file.optional("components.hub.diameter") or 0.0) / 2
    radii = root + grid * (file.number("assembly.rotor_diameter") / 2 - root)
    return float(np.trapezoid(per_metre, radii)), float(np.trapezoid(per_metre * radii**2, radii))


def _rotor(file: _File, sheet: Datasheet, rules: RotorRules, estimated: list[str]) -> Keys:
    if (blades := file.optional("assembly.number_of_blades") or 3) != 3:
        raise file.error("assembly", f"The rotor has {blades:g} blades. windtwin models three.")
    rotor = generic_rotor(sheet, rules).model_dump(exclude_defaults=True)
    if blade := _blade(file):
        rotor["inertia_kg_m2"] = 3 * blade[1]
    else:
        estimated.append("rotor.inertia_kg_m2")
    if loop := file.optional("control.pitch.PC_omega"):
        rotor["pitch_loop_hz"] = loop / (2 * math.pi)
        rotor["pitch_loop_damping"] = file.optional("control.pitch.PC_zeta") or 1.0
    else:
        estimated += ["rotor.pitch_loop_hz", "rotor.pitch_loop_damping"]
    if rate := file.optional("control.max_pitch_rate", "control.pitch.max_pitch_rate"):
        rotor["emergency_pitch_deg_s"] = rate if file.get("windIO_version") else math.degrees(rate)
    return rotor | {"imbalance_kg_m": 0.0}


def _top(file: _File, sheet: Datasheet, estimated: list[str]) -> Keys:
    top = generic_top(sheet).model_dump()
    parts = ("hub", "drivetrain", "yaw")
    hub, nacelle, yaw = (file.optional(f"components.{p}.elastic_properties.mass") for p in parts)
    estimated += [f"top.{key}" for key in top if key != "mass_kg"]
    if not (nacelle and (blade := _blade(file))):
        estimated.append("top.mass_kg")
        return top
    estimated += ["top.mass_kg"] * (hub is None)  # It weighs about as much as the three blades.
    mass_kg = nacelle + 3 * blade[0] + (hub or 3 * blade[0]) + (yaw or 0.0)
    inertias = {key: top[key] * mass_kg / top["mass_kg"] for key in top if "inertia" in key}
    return top | inertias | {"mass_kg": mass_kg}


def _on_land(file: _File, model: Keys, estimated: list[str]) -> Keys:
    estimated.append("foundation")
    base, top = model["tower"][0], model["tower"][-1]
    bending = model["youngs_modulus_gpa"] * 1e6 * math.pi / 8 * base["diameter_m"] ** 3
    height = max(top["elevation_m"] - base["elevation_m"], 1.0)
    rocking = _GRAVITY_BASE * bending * base["wall_mm"] / height
    lateral = rocking / max(base["diameter_m"], 0.1) ** 2
    return {"foundation": {"lateral_n_m": lateral, "rocking_nm_rad": rocking}}


def _monopile(file: _File, model: Keys, estimated: list[str]) -> Keys:
    """Version 2 leaves the water's depth to the site. Its piles have a point at the mudline."""
    pile, base_m = file.cans("monopile"), model["tower"][0]["elevation_m"]
    if len(pile) < 2:
        raise file.error("components.monopile", "It needs a point at each end.")
    if abs(pile[-1]["elevation_m"] - base_m) < 0.05:
        pile[-1]["elevation_m"] = base_m
    tip_m, second_m = (can["elevation_m"] for can in pile[:2])
    if (depth_m := file.optional("environment.water_depth")) is None:
        estimated.append("soil.mudline_m")
        depth_m = -second_m if 0.35 < 1 - second_m / min(tip_m, -1) < 0.8 else -0.45 * tip_m
    shear = file.optional("environment.soil_shear_modulus") or _SHEAR_MODULUS
    young = 2 * shear * (1 + (file.optional("environment.soil_poisson") or _POISSON))
    # Springs that stand for an elastic soil round a pile whose head is free (Syngros, 2004).
    hollow = 1 - pile[0]["wall_mm"] / 500 / max(pile[0]["diameter_m"], 0.1)
    as_solid = model["youngs_modulus_gpa"] * 1e9 * (1 - hollow**4)
    springs = 3.5 * young * abs(young / (as_solid or 1.0)) ** 0.11
    layer = {"to_depth_m": -depth_m - tip_m, "modulus_mpa": round(springs / 1e6, 1)}
    estimated += ["soil.layers", "flooded"]
    keys = {"pile": pile, "soil": {"mudline_m": -depth_m, "layers": [layer]}, "flooded": True}
    if mass_kg := file.optional("components.monopile.transition_piece_mass"):
        keys["point_masses"] = [{"elevation_m": base_m, "mass_kg": mass_kg}]
    return keys
