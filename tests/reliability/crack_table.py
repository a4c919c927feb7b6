"""A made-up weld whose crack has one slope and a constant geometry factor."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri

from windtwin.core.inspections import BUILT_IN_CURVES
from windtwin.farm._stochastic import log_spread
from windtwin.fatigue._stress_scales import STRESS_SCALES
from windtwin.reliability._crack_growth import ParisLaw, WeldToe, crack_growth
from windtwin.reliability._crack_risk import CrackRisk, Toe
from windtwin.reliability._cracks import CrackModel, Examination, ResistanceTable
from windtwin.reliability._fls import DamageTerm
from windtwin.reliability._permissible_life import Timeline
from windtwin.reliability._resistance import Law

FLAW = math.log(0.15) - log_spread(0.66) ** 2 / 2, log_spread(0.66)
#: Damage is taken as the sum of n x range^3, in units of this many MPa^3.
UNIT, A_YEAR = 1e12, 2.4e10
RATE = math.log(1.8e-13 * UNIT), 0.5
EVERYWHERE = np.ones(1, bool)


def model():
    growth = crack_growth(WeldToe(60.0, geometry_factor=1.12), ParisLaw(3, 3), 0.15)
    scores, logs = np.linspace(-9, 9, 721), np.linspace(-6, 4.5, 211)
    flaws = np.minimum(np.exp(FLAW[0] + FLAW[1] * scores), 59.9)
    whole = np.log(2 * (flaws**-0.5 - 60**-0.5) / (1.12 * math.sqrt(math.pi)) ** 3)
    weights = np.exp(-(scores**2) / 2) / np.exp(-(scores**2) / 2).sum()
    reduced = (logs[:, None] - whole + RATE[0]) / RATE[1]
    below, above = ndtr(reduced) @ weights, ndtr(-reduced) @ weights
    law = CubicSpline(logs, np.where(below < 0.5, ndtri(below), -ndtri(above)))
    return CrackModel(growth, FLAW, RATE, ResistanceTable(Law(logs, law.c.T)))


def looked(age, conditions, crack_mm=None):
    return Examination(age, BUILT_IN_CURVES[conditions], EVERYWHERE, crack_mm)


def risk(*inspections, age=15.0):
    year, errors = A_YEAR / UNIT * np.power(STRESS_SCALES, 3), (log_spread(0.2), *[0.0] * 6)
    none = DamageTerm(0 * year, 0 * year, errors)
    terms = [none, none, none, DamageTerm(age * year, year, errors)]
    return CrackRisk(model(), terms, Timeline(age), [Toe(inspections=inspections)], np.ones(1))
