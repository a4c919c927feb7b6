import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import quad

from support import farm_in
from validation import openfast
from windtwin.fatigue import count_cycles
from windtwin.fatigue._stress_scales import NOMINAL
from windtwin.studies._simulation import simulate_window
from windtwin.turbine import _waves
from windtwin.turbine._beam import Beam
from windtwin.turbine._conditions import Conditions
from windtwin.turbine._generic import Datasheet, generic_model
from windtwin.turbine._model import Can, Foundation, TopMass, second_moment_m4
from windtwin.turbine._response import Output, Response
from windtwin.turbine._rotor import design_tip_ratio
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine
from windtwin.turbine._wind import ALONG, LOWEST_HZ, Wind, at_point, decays, log_shares, over_disc

HEADINGS = np.arange(12) * 30.0


@pytest.fixture(scope="module")
def turbine(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm")).assets["B"].turbine


def one_window(wind=12, std=1.6, producing=True, rpm=12.0, facing=0, hs=2, tp=6.5, offset=0):
    return Conditions(*(np.array([v]) for v in (wind, std, producing, rpm, facing, hs, tp, offset)))


@pytest.mark.parametrize(("soil", "expected"), [(0.6, (0.2224, 0.2241)), (1.0, (0.2393, 0.2415))])
def test_first_frequencies_match_openfast(turbine, soil, expected):
    assert turbine.frequencies_hz(Parameters(soil)) == pytest.approx(expected, rel=0.005)


def test_a_slender_clamped_tube_matches_the_closed_form(turbine):
    tube = turbine.model.model_copy(
        update={
            "pile": (),
            "tower": tuple(Can(elevation_m=z, diameter_m=0.5, wall_mm=10) for z in (0, 12)),
            "top": TopMass(mass_kg=1e-6, fore_aft_inertia_kg_m2=1e-6, side_side_inertia_kg_m2=1e-6),
            "foundation": Foundation(lateral_n_m=1e22, rocking_nm_rad=1e22),
        }
    )
    area = math.pi * 0.49 * 0.01
    mass, bending = 8500 * area, 210e9 * second_moment_m4(0.5, 10)
    euler = 1.8751**2 / (2 * math.pi * 12**2) * math.sqrt(bending / mass)
    # Greenhill's buckling weight, and the first-order term for shear.
    weight = 1 - mass * 9.81 * 12**3 / (7.837 * bending)
    shear = 1 + 4.648 * bending / (210e9 / 2.6 * 0.53 * area * 12**2)
    expected = euler * math.sqrt(weight / shear)
    assert Beam(tube).modes(Parameters())[0].frequency_hz[0] == pytest.approx(expected, rel=5e-4)


@pytest.fixture(scope="module")
def over_openfast(oc3):
    """(cases, welds, planes)."""
    return np.array([case.modelled() for case in openfast.cases(oc3)])


def test_fore_aft_fatigue_loads_match_openfast(over_openfast):
    assert over_openfast[..., 0].ravel() == pytest.approx([1] * 16, abs=0.2)
    assert over_openfast[..., 0].mean() == pytest.approx(1, abs=0.05)


def test_side_side_fatigue_loads_match_openfast_on_average(over_openfast):
    """Ten minutes of a mode damped at 0.5 % give its amplitude only to about 25 %."""
    logs = np.log(over_openfast[..., 1])
    assert abs(logs.mean()) < 2 * 0.25 / math.sqrt(8)
    assert np.abs(logs).max() < 2.5 * 0.25


def test_mean_and_extreme_stress_match_openfast(oc3):
    for case in openfast.cases(oc3):
        loading = case.asset.turbine.loading(case.conditions, case.parameters, np.zeros(1))
        true = case.stress[:, 0]
        assert loading.mean_mpa[0, :, 0] == pytest.approx(true.mean(axis=1), abs=2.5)
        assert 2 * loading.swing_mpa[0, :, 0] == pytest.approx(np.ptp(true, axis=1), rel=0.2)


def test_the_wind_spectrum_holds_the_windows_variance():
    wind = Wind(10.0, 1.5, 90.0)
    f = np.geomspace(LOWEST_HZ, 1e5, 20_000)
    assert np.trapezoid(at_point(wind, f, ALONG), f) == pytest.approx(1.5**2, rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(("order", "hz"), [(0, 0.02), (1, 0.02), (3, 0.02), (0, 0.25)])
def test_averaging_over_the_disc_agrees_with_sampling_pairs_of_points(order, hz):
    rng, f = np.random.default_rng(order), np.array([hz])
    wind = Wind(10.0, 1.0, 90.0)
    points = 63 * np.sqrt(rng.random((2, 10**6))) * np.exp(2j * np.pi * rng.random((2, 10**6)))
    apart = np.abs(points[0] - points[1])
    coherence = np.exp(-decays(wind, f, 1.0)[0] * np.where(apart < 6.3, 0, apart))
    expected = np.mean(coherence * np.cos(order * np.angle(points[0] / points[1])))
    share = over_disc(np.ones(1), decays(wind, f, 63.0), log_shares(order))
    assert share[0, 0] == pytest.approx(expected, rel=0.05)


def test_the_sea_spectrum_has_its_height_and_period():
    def moment(hz, order):
        return hz**order * _waves.jonswap([hz], [3.0], [8.0]).item()

    m0, m2 = (quad(moment, 0.02, 20, (k,), points=[0.125], limit=200)[0] for k in (0, 2))
    assert 4 * math.sqrt(m0) == pytest.approx(3, rel=0.005)
    assert 8 / math.sqrt(m0 / m2) == pytest.approx(_waves.TP_OVER_TZ, rel=0.005)


def test_wave_force_on_a_pile_matches_the_closed_form():
    f, z = np.array([0.05, 0.1, 0.3]), np.linspace(-20, 0, 4001)
    k = _waves.wave_number(f, 20)
    assert _waves.GRAVITY * k * np.tanh(20 * k) == pytest.approx((2 * np.pi * f) ** 2)
    load = _waves.inertia_load(f, _waves.water_velocity(f, z, 20), np.full(len(z), 6.0), 20, False)
    expected = 2 * 1025 * _waves.GRAVITY * math.pi * 9 * np.tanh(20 * k)
    assert np.abs(np.trapezoid(load, z, axis=0)) == pytest.approx(expected, rel=1e-4)


def test_the_frequency_grid_resolves_a_lightly_damped_mode(turbine):
    window, outputs = one_window(producing=False, offset=45), (Output("moment", -20),)
    variances = []
    for grid in (None, np.linspace(LOWEST_HZ, 2.5, 30_000)):
        response = Response(
            turbine.model, turbine.rotor, turbine.structure, Parameters(), outputs, grid
        )
        spectra = response.spectra(window)
        variances.append(
            [p[0, 0] @ response.weights for p in (spectra.fore_aft, spectra.side_side)]
        )
    assert variances[0] == pytest.approx(variances[1], rel=0.03)


def spectral_over_counted(turbine, index, window):
    """The ratio of equivalent stresses, with the windows joined as a measurement joins them."""
    weld, rng = turbine.welds[index], np.random.default_rng(0)
    outputs = [Output("moment", weld.elevation_m)]
    series = [simulate_window(turbine, Parameters(), window, outputs, 20, rng) for _ in range(60)]
    stress = np.concatenate(series, axis=2)[0, 0] * weld.mpa_per_nm
    rate = turbine.damage_per_second(window, Parameters(), HEADINGS)[0, index, 0, NOMINAL]
    return (60 * 600 * rate / count_cycles(stress).damage(weld.curve)) ** (1 / 5)


@pytest.mark.slow
def test_counting_simulated_series_gives_the_spectral_damage(turbine):
    storm = one_window(28, 3, producing=False, rpm=0, hs=5, tp=9)
    for index, window in ((0, one_window()), (0, storm), (1, one_window(18, 2.2)), (1, storm)):
        assert spectral_over_counted(turbine, index, window) == pytest.approx(1, abs=0.07)


@pytest.mark.slow
def test_dirliks_formula_errs_on_the_safe_side_at_the_mudline_below_rated_wind(turbine):
    """Wind, waves and the second mode make three bands there. The methods state the limit."""
    for window in (one_window(5, 0.8, rpm=7.4, hs=0.7), one_window(8, 1.2, rpm=9, hs=1)):
        assert 1 < spectral_over_counted(turbine, 1, window) < 1.15


def test_damage_lies_at_compass_headings_and_follows_the_waves(turbine):
    def worst(**changes):
        rates = turbine.damage_per_second(one_window(**changes), Parameters(), HEADINGS)
        return HEADINGS[rates[0, 1, :6, NOMINAL].argmax()]

    assert worst(facing=240) == 60
    assert worst(facing=0, offset=30, producing=False, wind=3, std=0.3) == 30


def test_a_parked_rotor_lets_waves_do_more_damage(turbine):
    parked, running = (
        turbine.damage_per_second(one_window(8, 0.1, on, tp=4.5), Parameters(), HEADINGS)[
            0, 1, 0, 1
        ]
        for on in (False, True)
    )
    assert parked > 10 * running


def test_waves_abeam_meet_no_rotor_damping_and_do_more_damage_than_head_on(turbine):
    head_on, abeam = (
        turbine.damage_per_second(one_window(8, 0.1, rpm=9, offset=off), Parameters(), HEADINGS)
        for off in (0, 90)
    )
    assert HEADINGS[abeam[0, 1, :6, NOMINAL].argmax()] == 90
    assert abeam[0, 1, 3, NOMINAL] > 10 * head_on[0, 1, 0, NOMINAL]


def test_misalignment_costs_power_by_the_square_of_its_cosine(turbine):
    winds = [
        turbine.rotor.felt_wind(replace(one_window(9), misalignment_deg=np.array([angle])))
        for angle in (0.0, 20.0)
    ]
    straight, skewed = (turbine.rotor.power_kw(wind, np.zeros(1))[0] for wind in winds)
    assert skewed / straight == pytest.approx(math.cos(math.radians(20)) ** 2, abs=0.01)


def test_shear_changes_the_wind_as_the_mean_cube_over_the_disc_does(turbine):
    up = np.linspace(-1, 1, 20_001)
    cubes = [np.average((1 + 0.7 * up) ** (3 * a), weights=np.sqrt(1 - up**2)) for a in (0.5, 0.14)]
    felt = turbine.rotor.felt_wind(replace(one_window(10), shear=np.array([0.5])))
    assert felt[0] == pytest.approx(10 * np.cbrt(cubes[0] / cubes[1]), rel=0.002)


def test_the_rotor_excites_3p_and_its_imbalance_1p(turbine):
    rotor = turbine.model.rotor.model_copy(update={"imbalance_kg_m": 20_000})
    unbalanced = Turbine(turbine.model.model_copy(update={"rotor": rotor}), [])
    response = unbalanced.response(Parameters(), (Output("acceleration", 87.6),))
    spectra, f = response.spectra(one_window(8, 1, rpm=9, hs=0)), response.frequency_hz
    assert f[np.argmax(spectra.fore_aft[0, 0] * (f > 0.35))] == pytest.approx(0.45, abs=0.015)
    assert f[np.argmax(spectra.side_side[0, 0] * (f < 0.19))] == pytest.approx(0.15, abs=0.015)


@pytest.mark.parametrize("wind", [0, 0.01, 3, 11.4, 25, 75])
@pytest.mark.parametrize("std", [0, 15])
@pytest.mark.parametrize("producing", [True, False])
def test_any_accepted_conditions_give_finite_damage(turbine, wind, std, producing):
    for hs, tp, rpm, facing in ((0, 1, 0, np.nan), (25, 35, 120, 0), (25, 1, -5, 0)):
        window = one_window(float(wind), float(std), producing, rpm, facing, hs, tp)
        rates = turbine.damage_per_second(window, Parameters(), HEADINGS)
        assert np.isfinite(rates).all()
        assert (rates >= 0).all()


@pytest.mark.parametrize(
    "sheet", [(1500, 77, 80), (2050, 82, 80), (4000, 150, 120), (15000, 240, 150)]
)
def test_a_generic_rotor_s_blades_are_designed_for_its_own_tip_speed_ratio(sheet):
    keys = dict(zip(("rated_power_kw", "rotor_diameter_m", "hub_height_m"), sheet, strict=True))
    rotor = generic_model(Datasheet(**keys), 0.0).rotor
    wind, power, rpm = np.array([(p.wind_m_s, p.power_kw, p.speed_rpm) for p in rotor.curve]).T
    tip_speed = rpm * math.pi / 60 * rotor.diameter_m
    assert design_tip_ratio(power, tip_speed, wind) == pytest.approx(8, rel=0.15)


def test_windows_that_share_a_wind_are_each_as_they_would_be_alone(turbine):
    changes = [
        {},
        {"hs": 4},
        {"tp": 9},
        {"offset": 50},
        {"std": 2},
        {"rpm": 9},
        {"rpm": 9, "hs": 1},
    ]
    windows = [one_window(**change) for change in [*changes, {"producing": False, "rpm": 9}]]
    together = Conditions.of_table(np.vstack([window.table() for window in windows]))
    found = turbine.damage_per_second(together, Parameters(), HEADINGS)
    alone = [turbine.damage_per_second(window, Parameters(), HEADINGS)[0] for window in windows]
    assert np.array_equal(found, alone)
