"""What a turbine's own data, and a hindcast, make of the assumed past and the future."""

import numpy as np
import polars as pl
import pytest

from support import T0, farm_in, windtwin, write
from validation import seasons
from windtwin.climate._prior import blend, record_variance
from windtwin.climate._site_record import Model
from windtwin.core.messages import Pause, Scada, Window
from windtwin.core.time import DAY, WINDOW, YEAR_S
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.turbine._conditions import NO_FAULTS, Conditions
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import ROSE
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.states import decode, encode

pytestmark = pytest.mark.slow

FARM = """
name: site
site: {iec_class: IIB}
lateness_days: 3
turbines:
  - {id: T, model: nrel-5mw-oc3, commissioned: 2020-01-01}
"""
LAND = FARM.replace(
    "nrel-5mw-oc3", "{rated_power_kw: 3000, rotor_diameter_m: 100, hub_height_m: 90}"
)


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("site"), FARM)


def windows(winds, first=0, **logged):
    for index, wind in enumerate(winds, start=first):
        start = T0 + index * WINDOW
        scada = Scada(
            turbine="T", time=start, wind_speed=wind, wind_speed_std=0.12 * wind, **logged
        )
        empty = {name: {} for name in ("measured", "acceleration", "bending", "measured_total")}
        key = {"turbine": "T", "number": index + 1, "start": start, "revision": 0}
        yield Window(**key, scada=scada, sea=None, sealed_before=start - 3 * DAY, **empty)


def assessed(farm, messages, state=None):
    pause = Pause(turbine="T", number=0)
    latest = assimilation.step(farm, "T", state or AssimilationState(), [*messages, pause])[-1]
    return reliability.step(farm, reliability.ReliabilityState(), [latest])[0]


@pytest.mark.parametrize("wind", [24.0, 1.0])
def test_one_storm_or_one_calm_is_not_a_climate(farm, wind):
    before, after = (assessed(farm, windows([wind] * count)) for count in (1, 7 * 144))
    rates = [each.welds["tower_base"].damage_per_year.mean for each in (before, after)]
    assert after.climate.days == 5
    assert rates[1] != rates[0]
    assert rates[1] == pytest.approx(rates[0], rel=0.15)


def test_an_outage_is_not_a_climate(farm):
    after = assessed(farm, windows([10.0] * 5 * 144, power=0.0))
    assert (after.climate.days, after.welds["tower_base"].site_weight) == (0, 0)


def test_a_record_outweighs_the_prior_as_it_covers_the_seasons():
    def weight(days, conflict=0.0):
        return blend(0.12**2, record_variance(np.array(days, float)), conflict).weight

    weights = [weight([30] * months + [0] * (12 - months)) for months in (1, 3, 6, 9, 12)]
    assert (np.diff(weights) > 0).all()
    assert weights[0] < 0.15
    assert weights[-1] > 0.85
    assert weight([3000] + [0] * 11) < weight([15] * 4 + [0] * 8)
    assert weight([30] * 12, conflict=-0.4) > 0.98
    assert weight([7] + [0] * 11, conflict=1.0) < 1.1 * weight([7] + [0] * 11)


@pytest.fixture(scope="module")
def two_months(farm):
    """Thirty windy days of March, then fifteen calm ones of April, all from the east."""
    rng, state = np.random.default_rng(0), AssimilationState()
    march, april = 11 * rng.weibull(2, 30 * 144), 5 * rng.weibull(2, 17 * 144)
    messages = [*windows(march, wind_direction=90), *windows(april, 31 * 144, wind_direction=90)]
    estimates = assimilation.step(farm, "T", state, messages)
    damage = np.array([estimate.window.damage[0] for estimate in estimates], np.float64)
    return state, damage[: len(march)], damage[len(march) :][: 15 * 144], (march, april[: 15 * 144])


def test_months_count_alike_however_much_data_they_have(two_months):
    state, march, april, _ = two_months
    balanced = (march.mean(axis=0) + april.mean(axis=0)) / 2 * YEAR_S / 600
    assert state.site.days[2:4] == (30, 15)
    assert state.site.per_year[0, :, NOMINAL] == pytest.approx(balanced, rel=1e-5)
    assert state.site.per_year[0, :, NOMINAL].argmax() in (3, 9)


def test_the_record_follows_a_change_of_the_model(farm, two_months):
    state, *_, months = two_months
    state, asset = decode(AssimilationState, "T", encode("T", state).get), farm.assets["T"]
    site = state.record.summary(asset.turbine, farm.headings_deg, Model((-0.7, 0, 0), NO_FAULTS))

    def everything(soil):
        total = 0
        for wind in months:
            rotor, hs = asset.turbine.rotor, asset.climate.wave_height(wind[::3])
            wind, zero = wind[::3], np.zeros(1)
            runs = (wind >= rotor.cut_in) & (wind <= rotor.cut_out)
            rpm, tp = rotor.speed_rpm(wind, 0.12 * wind) * runs, asset.climate.peak_period(hs)
            conditions = Conditions(wind, 0.12 * wind, runs, rpm, zero, hs, tp, zero)
            rates = asset.turbine.damage_per_second(
                conditions, Parameters(soil), farm.headings_deg[:6]
            )
            total += rates[..., NOMINAL].mean()
        return total

    change = site.per_year[..., NOMINAL].mean() / state.site.per_year[..., NOMINAL].mean()
    assert change == pytest.approx(everything(np.exp(-0.7)) / everything(1.0), rel=0.1)
    assert change > 1.5
    assert all(len(month.rows) <= 25 for month in state.record.months.values())


def test_a_window_that_is_revised_counts_once(farm):
    state, days = AssimilationState(), list(windows([9.0] * 6 * 144))
    again = [window.model_copy(update={"revision": 1}) for window in days[300:580:20]]
    assert assessed(farm, [*days[:580], *again, *days[580:]], state).climate.days == 4


def test_la_haute_borne_s_first_half_year_covers_its_whole_year(shared):
    ((half, whole),) = seasons.half_and_whole_year(shared / "records", every=7, turbines=1).values()
    first, last = (each["welds"]["tower_base"] for each in (half, whole))
    assert (
        first["lifetime_damage"]["low"]
        < last["lifetime_damage"]["mean"]
        < first["lifetime_damage"]["high"]
    )
    assert 0 < first["site_weight"] < last["site_weight"]
    assert last["lifetime_damage"]["mean"] < first["lifetime_damage"]["mean"] < 1


def test_a_hindcast_s_cases_do_the_damage_of_all_its_rows(shared):
    ratio = seasons.reduced_hindcast(shared / "records", "wind_waves_ANEMOC_1H.csv")
    assert ratio == pytest.approx(1, abs=0.08)


def hindcast(folder, scale, days=365, keys=""):
    times = pl.Series(T0 + np.arange(days * 8) * DAY // 8).cast(pl.Datetime("us", "UTC"))
    wind = scale * np.random.default_rng(0).weibull(2, len(times))
    table = pl.DataFrame({"time": times, "speed": wind, "wind_direction": 120.0})
    write(folder / "past.csv", table.write_csv())
    entry = f"hindcast: {{file: past.csv, columns: {{wind_speed: speed}}{keys}}}"
    return LAND.replace("IIB", f"IIB, {entry}")


def test_a_hindcast_of_the_class_s_own_winds_gives_its_damage_and_a_direction(tmp_path):
    designed = assessed(farm_in(tmp_path, LAND), windows([9.0])).welds["tower_base"]
    same = assessed(farm_in(tmp_path, hindcast(tmp_path, 9.59)), windows([9.0]))
    weld = same.welds["tower_base"]
    assert same.climate.prior == "hindcast"
    assert weld.worst_heading_deg == 120
    # The class has each heading on the axis of a wind rose, and here all wind is from one side.
    in_rose = ROSE[::2] @ [weld.headings[4 + step].assumed for step in range(6)] / ROSE[::2].sum()
    assert in_rose == pytest.approx(designed.headings[0].assumed, rel=0.1)
    lower = assessed(
        farm_in(tmp_path, hindcast(tmp_path, 9.59, keys=", height_m: 10")), windows([9.0])
    )
    assert lower.welds["tower_base"].damage > weld.damage
    assert lower.climate.fifty_year_wind_m_s > 1.25 * same.climate.fifty_year_wind_m_s


def test_a_hindcast_that_misses_a_season_is_refused(tmp_path):
    outcome = windtwin(
        "study", "model", write(tmp_path / "farm.yaml", hindcast(tmp_path, 9, days=200))
    )
    assert outcome.code == 1
    assert "line 3" in outcome.err
    assert "does not cover the seasons" in outcome.err
