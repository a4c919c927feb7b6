"""The bands that a rotor excites, and how far a mode stays from them."""

from typing import NamedTuple


class Band(NamedTuple):
    """In Hz, over the operating speeds."""

    low: float
    high: float

    def margin(self, frequency_hz: float) -> float:
        """The distance to the nearer edge, relative to that edge. It is negative inside."""
        return max(1 - frequency_hz / self.low, frequency_hz / self.high - 1)


def bands(slowest_rpm: float, fastest_rpm: float) -> dict[int, Band]:
    """Those of 1P and 3P, by their order."""
    return {order: Band(order * slowest_rpm / 60, order * fastest_rpm / 60) for order in (1, 3)}
