"""Our wakes beside PyWake's, on Horns Rev 1 and Lillgrund."""

import numpy as np

from windtwin.climate._wakes import wakes_in
from windtwin.studies.plant import read_plant

_DIRECTIONS, _SPEEDS, _INTENSITY = np.arange(0.0, 360, 3), np.array([6.0, 9, 12, 14, 18]), 0.08


def _pywake(plant, summed):
    """The wind and its deviation at each rotor, (turbines, directions, speeds)."""
    from py_wake.deficit_models import NiayifarGaussianDeficit
    from py_wake.deficit_models.utils import ct2a_mom1d
    from py_wake.rotor_avg_models import CGIRotorAvg, RotorCenter
    from py_wake.site import UniformSite
    from py_wake.superposition_models import LinearSum, MaxSum, SquaredSum
    from py_wake.turbulence_models import STF2017TurbulenceModel
    from py_wake.wind_farm_models import PropagateDownwind
    from py_wake.wind_turbines import WindTurbine
    from py_wake.wind_turbines.power_ct_functions import PowerCtTabular

    disc = plant.discs[0]
    curve = PowerCtTabular(
        disc.wind_m_s, np.ones(len(disc.wind_m_s)), "kW", disc.thrust_coefficient
    )
    deficit = NiayifarGaussianDeficit(
        ct2a=ct2a_mom1d,
        use_effective_ws=False,
        use_effective_ti=False,
        rotorAvgModel=CGIRotorAvg(21),
    )
    model = PropagateDownwind(
        UniformSite(ti=_INTENSITY),
        WindTurbine("", disc.diameter_m, 70, curve),
        deficit,
        superpositionModel=SquaredSum(),
        turbulenceModel=STF2017TurbulenceModel(
            addedTurbulenceSuperpositionModel=LinearSum() if summed else MaxSum(),
            rotorAvgModel=RotorCenter(),
        ),
    )
    found = model(*plant.positions_m.T, wd=_DIRECTIONS, ws=_SPEEDS)
    return found.WS_eff.values, found.TI_eff.values * _SPEEDS


def beside_pywake(path, summed):
    """At each speed, the least and the greatest ratio among the turbines, over all directions.

    PyWake by default has the turbulence of wakes `summed`, where IEC 61400-1 takes the strongest.
    """
    plant = read_plant(path)
    direction, wind = (grid.ravel() for grid in np.meshgrid(_DIRECTIONS, _SPEEDS, indexing="ij"))
    weather = wind, _INTENSITY * wind, direction
    ours = np.array([w.met(*weather) for w in wakes_in(plant.positions_m, plant.discs)]).reshape(
        len(plant.ids), 2, len(_DIRECTIONS), len(_SPEEDS)
    )
    speed, std = _pywake(plant, summed)
    winds = ours[:, 0].mean(axis=1) / speed.mean(axis=1)
    deviations = ((ours[:, 1] ** 4).mean(axis=1) / (std**4).mean(axis=1)) ** 0.25
    ratios = {"wind": winds, "effective_turbulence": deviations}
    return {
        name: [each.min(axis=0).round(3), each.max(axis=0).round(3)]
        for name, each in ratios.items()
    }


def study(records):
    return {
        f"{name}, {'summed' if summed else 'strongest'}": beside_pywake(
            records / f"layouts/{name}.yml", summed
        )
        for name in ("hornsrev", "lillgrund")
        for summed in (False, True)
    }
