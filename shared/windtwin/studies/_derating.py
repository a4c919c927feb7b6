"""The same turbine under a limit on its power, which it keeps by pitching earlier."""

import math

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.core.errors import InputError
from windtwin.turbine._model import OperatingPoint, TurbineModel
from windtwin.turbine._wind import AIR_DENSITY

_INDUCTIONS = np.linspace(0, 1 / 3, 200)
_THRUSTS, _POWERS = (4 * _INDUCTIONS * (1 - _INDUCTIONS) ** n for n in (1, 2))


def derated(model: TurbineModel, share: float) -> TurbineModel:
    """Thrust falls as momentum theory has it for the lower power. The rotor's speed stays."""
    curve = np.array(
        [(p.wind_m_s, p.power_kw, p.speed_rpm, p.thrust_kn) for p in model.rotor.curve]
    )
    limit = share * curve[:, 1].max()
    rising = curve[: int(np.argmax(curve[:, 1] > limit)) + 1]
    if len(rising) < 3:
        raise InputError(
            f"A limit of {limit:,.0f} kW is reached just above cut-in. Curtail it less."
        )
    corner = [np.interp(limit, rising[:, 1], column) for column in rising.T]
    curve = np.vstack([curve[np.abs(curve[:, 0] - corner[0]) > 0.05], corner])
    wind, power, speed, thrust = curve[curve[:, 0].argsort()].T
    disc_kn = AIR_DENSITY / 2 * math.pi * (model.rotor.diameter_m / 2 * wind) ** 2 / 1000
    thrust = thrust * _thrust_kept(thrust / disc_kn, np.minimum(limit / np.maximum(power, 1), 1))
    points = tuple(
        OperatingPoint(wind_m_s=u, power_kw=min(p, limit), speed_rpm=n, thrust_kn=t)
        for u, p, n, t in zip(wind, power, speed, thrust, strict=True)
    )
    return model.model_copy(update={"rotor": model.rotor.model_copy(update={"curve": points})})


def _thrust_kept(coefficient: Floats, power_kept: Floats) -> Floats:
    power = np.interp(coefficient, _THRUSTS, _POWERS)
    return np.interp(power * power_kept, _POWERS, _THRUSTS) / np.interp(power, _POWERS, _THRUSTS)
