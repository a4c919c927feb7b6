"""The inflow's past, as a catalogue of analogs."""

from dataclasses import dataclass

from windtwin._arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class InflowRecord:
    """Ten-minute statistics of the wind at one height, oldest first, each window once."""

    starts: Ints
    #: (windows, 3): the logarithms of the mean and of the deviation in m/s, and the shear.
    inflow: Floats
    height_m: float
