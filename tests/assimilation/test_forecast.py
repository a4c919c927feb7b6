from dataclasses import replace

import numpy as np
import pytest

from support import FARM, farm_in
from validation import inflow
from windtwin.assimilation._catalogue import History, catalogue_for
from windtwin.assimilation._forecast import _wave_heights, forecast_damage
from windtwin.climate._design import IEC_CLASSES, DesignClimate
from windtwin.climate._hindcast import InflowRecord
from windtwin.core.time import WINDOW
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._structure import Parameters

HEADINGS = np.arange(0.0, 360, 30)
ON_LAND = """\
name: land
site: {iec_class: IIB}
turbines:
  - id: B
    model: {rated_power_kw: 2000, rotor_diameter_m: 82, hub_height_m: 80}
    commissioned: 2024-01-01
    welds:
      a: {elevation_m: 0, diameter_m: 4, wall_mm: 25, curve: {m1: 4, log_a1: 14}}
      b: {elevation_m: 0, diameter_m: 4, wall_mm: 90, curve: {m1: 4, log_a1: 14, cutoff_mpa: 200}}
"""


@pytest.fixture(scope="module")
def land(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("land"), ON_LAND).assets["B"]


@pytest.fixture(scope="module")
def offshore(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("offshore"), FARM).assets["B"]


def conditions(asset, wind, std=None, facing=240.0, runs=True):
    wind, rotor = np.ravel(wind).astype(float), asset.turbine.rotor
    std = 0.12 * wind if std is None else np.ravel(std)
    producing = runs & (wind >= rotor.cut_in) & (wind <= rotor.cut_out)
    hs = asset.climate.wave_height(wind)
    rpm, tp = rotor.speed_rpm(wind, std) * producing, asset.climate.peak_period(hs)
    return Conditions(wind, std, producing, rpm, np.array([facing]), hs, tp, np.array([70.0]))


def booked(asset, windows):
    """(stretches of six hours, welds)"""
    rates = asset.turbine.damage_per_second(windows, Parameters(), HEADINGS)[..., NOMINAL]
    return 600 * rates.reshape(-1, 36, *rates.shape[1:]).sum(axis=1).max(axis=2)


def forecast(asset, now, wind=None, runs=True, model_spread=0.0, **measured):
    """With `wind`, a mast saw that wind at 12 % turbulence."""
    mast = None
    if wind is not None:
        states = np.column_stack([np.log(wind), np.log(0.12 * wind), np.zeros(len(wind))])
        mast = InflowRecord(WINDOW * np.arange(len(wind)), states, 90.0)
    model = asset.turbine, asset.climate, Parameters(), catalogue_for(mast, History(), 90.0, 0)
    return forecast_damage(*model, "linear", now, runs, HEADINGS, model_spread, **measured)


@pytest.mark.parametrize(
    ("wind", "facing", "runs"),
    [(9, 240, True), (9, np.nan, True), (9, 240, False), (2, 15, True), (35, 15, True)],
    ids=["producing", "facing unknown", "parked", "under cut-in", "past cut-out"],
)
def test_steady_weather_does_six_hours_of_the_present_damage(offshore, wind, facing, runs):
    steady = conditions(offshore, [wind] * 36, facing=facing, runs=runs)
    quantiles = forecast(offshore, steady[:1], np.full(3000, wind), runs, sea_measured=False)
    assert quantiles == pytest.approx(np.tile(booked(offshore, steady).T, 3), rel=1e-6, abs=0)


def test_a_known_process_gives_the_quantiles_of_its_simulation(offshore):
    def simulate(first, steps):
        logs = [first]
        for shock in rng.normal(0, 0.1, (steps, len(first))):
            logs.append(0.85 * logs[-1] + shock)
        return 11 * np.exp(np.array(logs[1:]).T)

    rng = np.random.default_rng(0)
    truth = booked(offshore, conditions(offshore, simulate(np.full(150, 0.2), 36)))
    now, past = conditions(offshore, 11 * np.exp(0.2)), simulate(np.zeros(1), 20_000)[0]
    quantiles = forecast(offshore, now, past, sea_measured=False)
    assert quantiles == pytest.approx(np.quantile(truth, [0.05, 0.5, 0.95], axis=0).T, rel=0.12)


def test_an_error_in_stress_acts_by_the_curves_slope_and_a_cut_off_leaves_nothing(land):
    now = conditions(land, 9)
    (low, median, high), hidden = forecast(land, now, np.full(3000, 9), model_spread=0.1)
    assert [low, high] == pytest.approx(
        median * np.exp([-0.4 * 1.645, 0.4 * 1.645]), rel=0.06, abs=0
    )
    assert hidden == pytest.approx([0, 0, 0], abs=1e-9 * median)


def test_turbulence_that_is_not_measured_follows_the_design_curve_as_its_booking_does(land):
    wind = np.tile(np.r_[np.full(40, 14.0), 7.0], 450)
    design = conditions(land, [14] * 36, land.climate.turbulence(np.full(36, 14.0)))
    now = conditions(land, 7, land.climate.turbulence(np.array([7.0])))
    median = forecast(land, now, wind, turbulence_measured=False)[0, 1]
    assert median == pytest.approx(booked(land, design)[0, 0], rel=0.05)


@pytest.mark.parametrize(("wind", "std"), [(0, 0), (0.3, 2), (12, 0), (25, 3), (75, 15)])
def test_the_edges_of_the_weather_give_an_interval(land, offshore, wind, std):
    for asset in (land, offshore):
        quantiles = forecast(asset, conditions(asset, wind, float(std)), model_spread=0.2)[0]
        assert 0 <= quantiles[0] < quantiles[1] < quantiles[2] < 1


def test_a_short_mast_leaves_the_hours_ahead_to_the_synthetic_catalogue(land):
    now = conditions(land, 9)
    assert (forecast(land, now, np.full(200, 9)) == forecast(land, now)).all()


def test_the_sea_follows_the_wind_as_in_the_half_year_that_it_was_not_fitted_to(shared, offshore):
    path = shared / "records/waves/coastDat2_oneyear.csv"
    wind, hs = np.loadtxt(path, delimiter=";", skiprows=4381, usecols=(1, 2)).T
    climate, template, inside = DesignClimate(IEC_CLASSES["IB"], 40.0), conditions(offshore, 9), []
    for hour in range(0, len(wind) - 7, 12):
        now = replace(template, wind_speed=wind[[hour]], hs=hs[[hour]])
        ahead = np.interp(np.arange(1, 37) / 6, range(7), wind[hour : hour + 7])
        heights = _wave_heights(climate, now, np.tile(ahead, (100, 1)), True)[:, -1]
        low, high = np.quantile(heights, [0.05, 0.95])
        inside.append(low <= hs[hour + 6] <= high)
    assert np.mean(inside) == pytest.approx(0.9, abs=0.05)


@pytest.mark.slow
def test_shear_and_turbulence_beat_persistence_on_the_masts_later_months(shared):
    for by_lead in inflow.skill(shared / "records", every=40, operators=("linear",)).values():
        assert all(scores["linear"] < scores["persistence"] for scores in by_lead.values())


@pytest.mark.slow
def test_the_interval_covers_the_damage_of_the_masts_later_months(shared):
    _, case = next(inflow.cases(shared / "records"))
    # 80 forecasts tell a share of 0.9 to 0.07.
    assert inflow.coverage(case, every=103).inside == pytest.approx(0.9, abs=0.07)
