"""The wind that a turbine logged in its last year of data, by bins of speed."""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from statistics import quantiles

from sqlalchemy import Connection, func, select

from windtwin.core.time import DAY, WINDOW, iso
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.queries import Document

#: Under a day of data makes no picture of the wind.
LEAST_WINDOWS = 144
#: Fewer windows do not tell a 90 % quantile.
_LEAST_IN_A_BIN = 20


@dataclass(frozen=True)
class SiteWind:
    start: str
    end: str
    windows: int
    #: By the lower edge of bins of 1 m/s: the share of the windows, and the deviation's quantile.
    shares: dict[int, float]
    deviations: dict[int, float]


def site_wind(connection: Connection, turbine: str, transfer: Document) -> SiteWind | None:
    """The history holds what was logged, and `transfer` is the record's function for that."""
    windows = tables.windows.c
    own = windows.turbine == turbine
    last = connection.scalar(select(func.max(windows.start)).where(own)) or 0
    query = select(windows.start, windows.wind_speed, windows.wind_speed_std).order_by("start")
    recent = query.where(own, windows.start > last - 365 * DAY, windows.wind_speed.is_not(None))
    if len(rows := connection.execute(recent).all()) < LEAST_WINDOWS:
        return None
    speed, deviation = (_true(transfer.get(name)) for name in ("wind_speed", "wind_speed_std"))
    counts: Counter[int] = Counter()
    by_bin = defaultdict(list)
    for _, logged_speed, logged_deviation in rows:
        counts[edge := int(speed(logged_speed))] += 1
        if logged_deviation is not None:
            by_bin[edge].append(deviation(logged_deviation))
    return SiteWind(
        start=iso(rows[0].start),
        end=iso(rows[-1].start + WINDOW),
        windows=len(rows),
        shares={edge: counts[edge] / len(rows) for edge in sorted(counts)},
        deviations={
            edge: quantiles(values, n=10)[-1]
            for edge, values in sorted(by_bin.items())
            if len(values) >= _LEAST_IN_A_BIN
        },
    )


def _true(transfer: Document | None) -> Callable[[float], float]:
    if transfer is None:
        return float
    return lambda logged: interpolated(logged, transfer["logged"], transfer["true"])


def interpolated(x: float, xs: list[float], ys: list[float]) -> float:
    """The first and the last piece go on straight."""
    right = bisect_right(xs, x, 1, len(xs) - 1)
    return ys[right] + (x - xs[right]) * (ys[right] - ys[right - 1]) / (xs[right] - xs[right - 1])
