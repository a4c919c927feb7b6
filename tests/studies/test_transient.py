import math

import numpy as np
import pytest

from support import farm_in
from validation.transients import NREL, TABLE, against_fast, against_rosco
from windtwin.climate._storms import facing_the_wind
from windtwin.studies.design._controller import STEP_S
from windtwin.studies.design._rosco_table import read_rotor_table
from windtwin.studies.design._transient import PHASES, WATCHED, Events, Transient
from windtwin.turbine._generic import Datasheet, generic_model
from windtwin.turbine._response import Output
from windtwin.turbine._rotor_table import disc_n, steady_curves
from windtwin.turbine._structure import Parameters
from windtwin.turbine._turbine import Turbine

NEVER = np.array([np.inf])


@pytest.fixture(scope="module")
def turbine(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm")).assets["B"].turbine


def window(turbine, wind, std=0.0, hs=0.0):
    weather = {"wind_speed": wind, "wind_speed_std": std, "hs": hs, "tp": 5, "wave_offset_deg": 0}
    arrays = {name: np.array([float(value)]) for name, value in weather.items()}
    response = turbine.response(
        Parameters(), tuple(Output("moment", weld.elevation_m) for weld in turbine.welds)
    )
    return response, facing_the_wind(turbine.rotor, np.array([True]), **arrays)


def test_a_step_of_thrust_rings_like_a_damped_oscillator(turbine):
    transient, modes = Transient(turbine), turbine.modes(Parameters())[0]
    transient._machine.loads[..., 0] = gain = 0.5 * disc_n(NREL.rotor)
    times = (np.arange(500) - 99.5) * STEP_S
    moment = transient.respond(np.where(times < 0, 10.0, 10.1)[None], NEVER).moment_nm[0, 0]
    omega, at_hub = 2 * math.pi * modes.frequency_hz[0], modes.shape_at(np.array([90.0]))[0, 0]
    swaying = at_hub**2 + (modes.top_slope[0] * 63 / 2) ** 2
    zeta = modes.damping_ratio[0] + gain * 10.1 * swaying / omega
    late = times > 8  # The second mode has died away.
    root = np.roots([1, 2 * zeta * omega, omega**2])[0]
    ringing = np.exp(root.real * times) * np.cos(root.imag * times - math.asin(zeta))
    rise = moment[0] * (1.01**2 - 1)
    exact = rise * (1 - ringing / math.sqrt(1 - zeta**2))
    assert moment[late] - moment[0] == pytest.approx(exact[late], abs=0.03 * rise)
    assert np.ptp(exact[late]) > 0.5 * rise


@pytest.mark.parametrize("wind", [6, 9, 16, 24])
def test_a_steady_wind_gives_the_steady_moment_of_the_spectral_model(turbine, wind):
    moments = Transient(turbine).respond(np.full((1, 800), float(wind)), NEVER).moment_nm[0]
    response, conditions = window(turbine, wind)
    assert moments[:, -1] == pytest.approx(response.means(conditions)[:, 0], rel=0.07)
    assert moments[:, -1] == pytest.approx(moments[:, 0], rel=0.01)


@pytest.fixture(scope="module")
def waves_over_spectral(turbine):
    events = Events(*np.tile([[9], [0], [3], [5], [0], [1], [np.inf]], 200).astype(float))
    phases = np.random.default_rng(0).standard_normal((200, PHASES))
    moments = Transient(turbine).simulate(events, phases).moment_nm[..., WATCHED]
    response, conditions = window(turbine, 9, hs=3)
    spectral = np.sqrt(response.spectra(conditions).fore_aft[:, 0] @ response.weights)
    return moments.std(axis=(0, 2)) / spectral


@pytest.mark.xfail(strict=True, reason="16 % more: a wake that settles at once damps too little")
def test_waves_shake_it_as_they_do_the_spectral_model(waves_over_spectral):
    assert waves_over_spectral == pytest.approx(1, rel=0.1)


def test_its_response_to_waves_errs_on_the_safe_side(waves_over_spectral):
    assert waves_over_spectral.min() > 1


def test_the_gust_has_the_acceleration_and_height_of_equation_5_2():
    wind = Events(*np.array([[10, 0, 0, 5, 0.8, 6, np.inf]]).T).smooth_wind()[0]
    assert np.diff(wind).max() / STEP_S == pytest.approx(0.8, rel=1e-3)
    assert wind[[0, -1]] == pytest.approx([10, 10 + 2 * 0.8 * 6 / math.pi])


def test_the_pitch_loop_has_the_gains_of_the_nrel_baseline(turbine):
    law = Transient(turbine).controller
    published = np.array([0.01882681, 0.008068634]) * 97
    assert np.radians([law.proportional, law.integral]) == pytest.approx(published, rel=0.1)


@pytest.mark.parametrize("sheet", [(600, 44, 45), (2050, 82, 80), (15000, 240, 150)])
def test_any_rotor_holds_its_speed_and_then_stops(turbine, sheet):
    sheet = Datasheet(**dict(zip(Datasheet.model_fields, sheet, strict=False)))
    model = generic_model(sheet, 0.0)
    wind = np.interp(np.arange(2500), (100, 200), (9, 18))[None]
    transient = Transient(Turbine(model, turbine.welds[:1]))
    history = transient.respond(wind, np.array([150.0]))
    winds, (*_, rated), thrust, _ = steady_curves(model.rotor)
    shaved = np.minimum(transient.steady(winds)[2], thrust.max())  # Its controller shaves no peak.
    assert shaved == pytest.approx(thrust, abs=0.1 * thrust.max())
    assert history.speed_rad_s[0, 1600:1850] == pytest.approx(rated, rel=0.01)
    assert history.speed_rad_s[0, -1] < 0.05 * rated
    assert history.pitch_deg[0, -1] == 90


def test_the_built_in_blade_is_near_roscos_table(shared):
    assert max(against_rosco(shared / "records").values()) < 0.07


@pytest.mark.parametrize(("table", "miss"), [(None, 0.2), (TABLE, 0.1)])
def test_a_shutdown_in_a_gust_goes_as_in_fast(shared, table, miss):
    records = shared / "records"
    fast, ours = against_fast(records, table and read_rotor_table(records / table)).values()
    assert ours["fall_of_thrust_kn"] == pytest.approx(fast["fall_of_thrust_kn"], rel=miss)
    assert ours["highest_rpm"] == pytest.approx(fast["highest_rpm"], rel=0.1)
    for moment in ("lowest_after_s", "half_speed_after_s"):
        assert ours[moment] == pytest.approx(fast[moment], abs=1)
