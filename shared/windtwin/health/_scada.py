"""A stuck anemometer, and a jump of the yaw encoder or the vane. Rows come in time order."""

from dataclasses import dataclass, field
from statistics import median
from typing import Literal

from windtwin.core.messages import Scada

#: A wind logged in whole metres a second repeats more often.
_STUCK_WINDOWS, _STUCK_WINDOWS_IF_ROUND = 6, 18
_CALM = 1.0
#: Shares of the rated power.
_PRODUCING, _POWER_MOVED = 0.02, 0.1
#: Below this share, or this wind, real nacelles lag the wind by over 20 degrees for hours.
_FOLLOWING, _FOLLOWING_WIND = 0.15, 6.5
_JUMP_WINDOWS, _USUAL_WINDOWS = 6, 72
_JUMP_DEG, _EACH_DEG, _BACK_DEG = 20.0, 15.0, 10.0


@dataclass
class Anemometer:
    wind_speed: float = -1.0
    since: int = 0
    #: The latest windows that gave it, each with its share of the rated power.
    rows: list[tuple[int, float]] = field(default_factory=list)
    contradicted: bool = False

    def take(self, row: Scada, rated_kw: float) -> tuple[bool, list[int]]:
        """Whether it is stuck, and the windows in which the power shows the wind to be wrong."""
        if row.wind_speed != self.wind_speed:
            self.wind_speed, self.since, self.rows = row.wind_speed, row.time, []
            self.contradicted = False
        self.rows.append((row.time, (row.power or 0.0) / rated_kw))
        del self.rows[:-144]
        calm = row.wind_speed < _CALM
        needed = _STUCK_WINDOWS if row.wind_speed % 1 or calm else _STUCK_WINDOWS_IF_ROUND
        if len(self.rows) < needed:
            return False, []
        if self.contradicted:
            return True, [row.time]
        powers = {power for _, power in self.rows if power > _PRODUCING}
        if len(powers) >= 4:
            self.contradicted = max(powers) - (0 if calm else min(powers)) > _POWER_MOVED
        return self.contradicted or not calm, [time for time, _ in self.rows if self.contradicted]


@dataclass
class Jump:
    column: Literal["yaw", "wind_direction"]
    since: int
    #: How much too high it reads.
    size_deg: float


@dataclass
class Alignment:
    """A turbine that produces faces the wind, so yaw less wind direction keeps to one level."""

    usual: list[float] = field(default_factory=list)
    #: Of the latest windows: the time, the yaw and the wind direction.
    recent: list[tuple[int, float, float]] = field(default_factory=list)
    jump: Jump | None = None

    def take(self, row: Scada, rated_kw: float) -> list[int]:
        """The windows in which the column of `jump` is wrong."""
        runs = row.wind_speed > _FOLLOWING_WIND
        if row.power is not None:
            runs = row.power > _FOLLOWING * rated_kw
        if runs and row.yaw is not None and row.wind_direction is not None:
            self.recent.append((row.time, row.yaw, row.wind_direction))
            if len(self.recent) > _JUMP_WINDOWS:
                before = self.recent.pop(0)
                if self.jump is None:
                    self.usual.append(_turn(before[1] - before[2]))
                    del self.usual[:-_USUAL_WINDOWS]
                if len(self.usual) >= _JUMP_WINDOWS and self._has_jumped(before):
                    return [time for time, _, _ in self.recent]
        return [row.time] if self.jump else []

    def _has_jumped(self, before: tuple[int, float, float]) -> bool:
        usual = median(self.usual)
        offs = [_turn(yaw - direction - usual) for _, yaw, direction in self.recent]
        if self.jump is None and min(offs) > -_JUMP_DEG and max(offs) < _JUMP_DEG:
            return False
        off = offs[-1] + median(_turn(each - offs[-1]) for each in offs)
        if self.jump is not None:
            self.jump = None if abs(off) < _BACK_DEG else self.jump
            return False
        if abs(off) <= _JUMP_DEG or any(
            abs(_turn(each - off)) > abs(off) - _EACH_DEG for each in offs
        ):
            return False
        time, yaw, direction = self.recent[0]
        if abs(_turn(direction - before[2] + off)) < abs(_turn(yaw - before[1] - off)) / 3:
            self.jump = Jump("wind_direction", time, -off)
        else:
            self.jump = Jump("yaw", time, off)
        return True


def _turn(degrees: float) -> float:
    return (degrees + 180) % 360 - 180
