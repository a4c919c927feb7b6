"""The conditions that both a site and a table of runs tell, and those of a design class."""

import math

import numpy as np

from windtwin.climate._design import IEC_CLASSES, DesignClimate
from windtwin.core.arrays import Floats, Mask
from windtwin.core.errors import InputError
from windtwin.core.quantities import BEARINGS, METOCEAN
from windtwin.studies._climate.space import Values
from windtwin.studies.site.record import SiteRecord
from windtwin.studies.site.run_results import Results
from windtwin.turbine._conditions import USUAL_SHEAR
from windtwin.turbine._waves import TP_OVER_TZ
from windtwin.turbine._wind import AIR_DENSITY

_USUAL = {"shear": USUAL_SHEAR, "air_density": AIR_DENSITY, "yaw_misalignment": 0.0}
#: In deviations. No design has a case at the very edge of its site.
_MARGIN = 0.25


def matched(
    site: SiteRecord, results: Results, design: DesignClimate | None
) -> tuple[Values, Values, list[str]]:
    """The site and the cases in the quantities that the cases vary, and what that took."""
    cases = {name: column for name, column in results.values.items() if np.ptp(column)}
    given, warnings = dict(site.values), []
    for name, other, factor in (("tp", "tz", TP_OVER_TZ), ("tz", "tp", 1 / TP_OVER_TZ)):
        if name in cases and name not in given and other in given:
            given[name] = factor * given.pop(other)
            warnings.append(f"The site's {name} is taken as {factor:.2f} times its {other}.")
    if not cases.keys() & given.keys():
        raise InputError(
            f"{results.path} varies {', '.join(cases)}, and {site.path} has none of them. "
            "Name the columns with --column QUANTITY=TITLE."
        )
    if unused := [name for name in given if name not in cases and np.ptp(given[name])]:
        warnings.append(
            f"The runs do not vary {', '.join(unused)}, so the site's values have no effect."
        )
    for name in (name for name in cases if name not in given):
        given[name], source = _stand_in(name, given, design, site)
        warnings.append(f"The runs vary {name}, which the site's table lacks. It is {source}.")
    return {name: given[name] for name in cases}, cases, warnings


def _stand_in(
    name: str, given: Values, design: DesignClimate | None, site: SiteRecord
) -> tuple[Floats, str]:
    if name in _USUAL:
        text = f"taken as {_USUAL[name]:g} {METOCEAN[name].unit}".removesuffix(" -")
        return np.full(len(site), _USUAL[name]), text
    if name == "wind_speed_std" and design and "wind_speed" in given:
        return design.turbulence(given["wind_speed"]), f"that of class {design.iec_class}"
    mend = ", or give --class to take a design class's" if name == "wind_speed_std" else ""
    raise InputError(
        f"{site.path}, header: there is no {name}, which the runs vary. Add that column, or name "
        f"it with --column {name}=TITLE{mend}."
    )


def class_conditions(site: Values, design: DesignClimate) -> Values:
    """Each row with the class's Rayleigh wind of the same rank, and the class's turbulence.

    A class says nothing of waves or directions, so they stay the site's.
    """
    ranks = np.argsort(np.argsort(site["wind_speed"], kind="stable"))
    shares = (ranks + 0.5) / len(ranks)
    wind = IEC_CLASSES[design.iec_class][0] * np.sqrt(-4 / math.pi * np.log1p(-shares))
    fixed = {"wind_speed": wind, "wind_speed_std": design.turbulence(wind)}
    return {name: fixed.get(name, column) for name, column in site.items()}


def beyond(site: Values, cases: Values) -> dict[str, Mask]:
    """By quantity, the rows that lie outside what the cases span."""
    found = {}
    for name, column in cases.items():
        if name in BEARINGS:
            turns = np.sort(np.concatenate([column - 360, column, column + 360]))
            after = np.searchsorted(turns, site[name])
            found[name] = np.minimum(turns[after] - site[name], site[name] - turns[after - 1]) > 30
        else:
            margin = _MARGIN * column.std()
            found[name] = (site[name] < column.min() - margin) | (
                site[name] > column.max() + margin
            )
    return found
