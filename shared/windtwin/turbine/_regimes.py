"""The operating conditions by which the model's error is learned."""

import numpy as np

from windtwin.core.arrays import Ints
from windtwin.turbine._conditions import Conditions

#: Wind speed over rated wind. Stored sums have an entry a regime: changing them needs a migration.
_EDGES = (0.55, 0.75, 0.95, 1.2, 1.6)
#: Producing in each band of wind, then standing in the lowest band and in any other.
PRODUCING = len(_EDGES) + 1
REGIMES = PRODUCING + 2
#: One more, for damage that does not come from SCADA alone and so is never corrected.
AS_BOOKED = REGIMES


def regimes_of(conditions: Conditions, rated_wind: float) -> Ints:
    band = np.searchsorted(_EDGES, conditions.wind_speed / rated_wind)
    return np.where(conditions.producing, band, PRODUCING + (band > 0))
