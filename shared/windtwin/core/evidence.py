"""What the stages hand to the history to keep for life, and what a reassessment hands back."""

from dataclasses import dataclass, field

from windtwin.core.arrays import Packed


@dataclass(frozen=True)
class KeptCycles:
    """A packed record of cycles. It replaces an earlier one with its first four fields."""

    start: int
    weld: str
    source: str
    edition: int
    body: Packed


@dataclass(frozen=True)
class FirstMode:
    frequency_hz: float
    on_harmonic: bool
    plane: int
    damping: float | None


@dataclass(frozen=True)
class Readings:
    """What the filter read from one window's signals."""

    #: Stands for the model and the sensors that it was read with.
    setting: int
    mode: FirstMode | None = None
    #: The strength and the background of the line at the rotor's speed.
    line: tuple[float, float] | None = None
    #: A ring's elevation, the slow part of its moment's spectrum, and the moment of a microstrain.
    thrust: tuple[float, float, float] | None = None
    #: The accelerometer with the highest value, and that.
    peak: tuple[str, float] | None = None
    #: The first mode as gauges alone showed it, since their spectra are not kept.
    ring_mode: FirstMode | None = None


@dataclass(frozen=True)
class SensedWeld:
    """One window at one weld, by heading, as `Sensed` has it."""

    damage: Packed
    extremes_mpa: Packed
    range_power: Packed
    by_gauges: bool
    #: Whether `damage` holds its part in the cycles that span windows.
    joined: bool = False


@dataclass
class Recollection:
    """What stands for a window's signals in a reassessment."""

    readings: Readings | None = None
    #: By accelerometer, where the readings will not do.
    spectra: dict[str, Packed] = field(default_factory=dict)
    sensed: dict[str, SensedWeld] = field(default_factory=dict)

    def __or__(self, other: "Recollection") -> "Recollection":
        readings = other.readings or self.readings
        return Recollection(readings, self.spectra | other.spectra, self.sensed | other.sensed)
