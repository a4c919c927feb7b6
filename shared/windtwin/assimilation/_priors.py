"""The filter's states, and what is believed of them before any data.

The model's own errors are states too. Otherwise they would be taken for soil or wind, and a year of
windows would make the filter sure of the wrong value.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from windtwin.core.arrays import Floats
from windtwin.turbine._conditions import USUAL_SHEAR
from windtwin.turbine._model import Rotor


class State(IntEnum):
    """The ensemble's columns, in stored order. Each is the logarithm of a factor, unless noted."""

    SOIL = 0
    THICKNESS = 1
    DAMPING = 2
    #: Of a peak that the air damps heavily, and so shifts.
    BROAD_PEAK_ERROR = 3
    THRUST_ERROR = 4
    #: Its square less the model's, in units of `imbalance_unit_kg_m` squared. A spectrum is linear
    #: in that.
    IMBALANCE = 5
    #: In degrees, like the next.
    YAW = 6
    YAW_ERROR = 7
    FREQUENCY_ERROR = 8
    AIR_DAMPING_ERROR = 9
    PEAK_SHAPE_ERROR = 10
    #: A share of the spectrum that lies under the 1P line.
    BACKGROUND_ERROR = 11
    POWER_ERROR = 12
    ROTOR_SPEED_ERROR = 13
    #: The lasting part of the true wind over the nacelle's reading.
    WIND_SPEED_BIAS = 14
    TURBULENCE_BIAS = 15
    #: The inflow: logarithms of the mean and the deviation in m/s, and the profile's exponent. The
    #: first two lack the bias, or a catalogue from elsewhere would be taken for evidence of one.
    WIND_SPEED = 16
    TURBULENCE = 17
    SHEAR = 18


STRUCTURE, SLOW = slice(State.DAMPING + 1), slice(State.WIND_SPEED)
INFLOW = slice(State.WIND_SPEED, len(State))

#: A reading updates one of these groups. Any correlation with the other states is chance.
PERIOD_STATES = (State.SOIL, State.THICKNESS, State.FREQUENCY_ERROR, State.BROAD_PEAK_ERROR)
DAMPING_STATES = (State.DAMPING, State.AIR_DAMPING_ERROR, State.PEAK_SHAPE_ERROR)
IMBALANCE_STATES = (State.IMBALANCE, State.BACKGROUND_ERROR)
YAW_STATES = (State.YAW, State.YAW_ERROR)
WIND_STATES = (State.THRUST_ERROR, *(state for state in State if state >= State.POWER_ERROR))


@dataclass(frozen=True)
class Prior:
    """Normal, about zero."""

    spread: float
    #: For a generic model, whose frequency and loads are a guess.
    generic_spread: float
    #: How long what was learned holds.
    memory_years: float


PRIORS = {
    State.SOIL: Prior(0.3, 0.4, 1.0),
    State.THICKNESS: Prior(0.03, 0.35, 20.0),
    State.DAMPING: Prior(0.4, 0.5, 2.0),
    State.BROAD_PEAK_ERROR: Prior(0.02, 0.03, 2.0),
    State.THRUST_ERROR: Prior(0.4, 0.8, 1.0),
    State.IMBALANCE: Prior(1.0, 1.0, 0.5),
    State.YAW: Prior(5.0, 5.0, 1.0),
    State.YAW_ERROR: Prior(2.0, 2.0, 20.0),
    State.FREQUENCY_ERROR: Prior(0.006, 0.01, 20.0),
    State.AIR_DAMPING_ERROR: Prior(0.4, 0.6, 2.0),
    State.PEAK_SHAPE_ERROR: Prior(0.15, 0.15, 2.0),
    State.BACKGROUND_ERROR: Prior(0.4, 0.4, 0.1),
    State.POWER_ERROR: Prior(0.05, 0.2, 0.5),
    State.ROTOR_SPEED_ERROR: Prior(0.02, 0.15, 2.0),
    State.WIND_SPEED_BIAS: Prior(0.03, 0.03, 1.0),
    State.TURBULENCE_BIAS: Prior(0.1, 0.1, 1.0),
}
#: The model's error in the strength of a 1P line, for a model and for a generic one. No reading
#: tells it from the imbalance itself, so it only widens that interval.
LINE_ERROR = {False: 0.2, True: 0.7}
#: How far the nacelle's wind speed and turbulence err from window to window, in logarithms.
ANEMOMETER_SCATTER = np.array([0.03, 0.12])
SHEAR_MEAN, SHEAR_SPREAD = USUAL_SHEAR, 0.1


def spreads(generic: bool) -> Floats:
    """Of the slow states."""
    return np.array([p.generic_spread if generic else p.spread for p in PRIORS.values()])


def imbalance_unit_kg_m(rotor: Rotor) -> float:
    """About 1 % of one blade's first moment of mass, from the inertia of an ordinary rotor."""
    return 0.01 * rotor.inertia_kg_m2 / (0.95 * rotor.diameter_m)
