"""More strain, more wind, more age or more doubt never lengthens a permissible life."""

from itertools import pairwise

import numpy as np
import polars as pl
import pytest

import windtwin
from reliability.verdicts import OFFSHORE, a_year_of, one_turbine, real_turbine, weld_of
from support import T0, run, write
from validation import learning
from windtwin.core.estimates import Change
from windtwin.core.messages import Signals
from windtwin.studies.current_state import FarmState

LIVES = ("years", "by_target_years", "by_damage_years")
ERRORS = (
    "stress_concentration_cov",
    "measured_cov",
    "modelled_cov",
    "assumed_cov",
    "anemometer_speed_cov",
    "anemometer_turbulence_cov",
    "critical_damage_cov",
)


def assert_never_longer(lives):
    for before, after in pairwise(lives):
        assert all(after[key] <= before[key] + 1e-3 for key in LIVES), (before, after)


def any_turbine(folder, seed, **options):
    """Of each way to be judged in turn, on land and at sea."""
    rng = np.random.default_rng(seed)
    weld = {"initial_damage": rng.uniform(0, 0.05), "design_fatigue_factor": rng.uniform(1, 3)}
    weld = {key: float(value) for key, value in weld.items()}
    if seed % 3 == 0:
        return real_turbine(folder, weld | {"wall_mm": float(rng.uniform(36, 55))}, **options)
    weld |= {"design_del": {"kn_m": 1.4e4, "slope": 4, "cycles": 1e7}} if seed % 3 == 1 else {}
    site = OFFSHORE if seed % 2 == 0 and seed % 3 == 2 else None
    return one_turbine(folder, site=site, weld=weld | {"elevation_m": 10}, **options)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_more_age(tmp_path, seed):
    ages = np.sort(np.random.default_rng(seed).uniform(0.1, 50, 6))
    lives = [weld_of(any_turbine(tmp_path, seed, age=age))["permissible_life"] for age in ages]
    assert_never_longer(lives)
    assert lives[-1]["years"] < lives[0]["years"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_more_wind(tmp_path, seed):
    rng, farm = np.random.default_rng(seed), any_turbine(tmp_path, seed, age=1.5)
    scada = a_year_of(7, 0.13, seed, scatter=0.15, months=2)
    scada = scada.drop("wind_speed_std") if seed % 2 else scada
    lives = [
        weld_of(farm, scada.with_columns(pl.col("^wind.*$") * factor))["permissible_life"]
        for factor in np.cumprod(rng.uniform(1.03, 1.2, 4))
    ]
    assert_never_longer(lives)
    assert lives[-1]["years"] < lives[0]["years"]


@pytest.fixture(scope="module")
def gauged():
    """Four hours of a simulated turbine with gauges, and of one without."""
    assets = learning.farm_of(learning.FARM).assets
    return {id_: learning.simulate(asset, 0, 24, 1.0)[0] for id_, asset in assets.items()}


def with_strains(logged, factor, settings=""):
    """Every weld's life. The walls are thick enough to have one."""
    text = learning.FARM.replace("elevation_m: 10", "elevation_m: 10, wall_mm: 27, scf: 0.6")
    text = text.replace("elevation_m: -20", "elevation_m: -20, scf: 0.6")

    def scaled(message):
        if not isinstance(message, Signals):
            return message
        channels = {name: factor * values for name, values in message.channels.items()}
        return message.model_copy(update={"channels": channels})

    observations = {id_: list(map(scaled, batch)) for id_, batch in reversed(logged.items())}
    latest = learning.through_the_stages(learning.farm_of(settings + text), observations)
    return [dict(w.permissible_life) for each in latest.values() for w in each.welds.values()]


@pytest.mark.slow
def test_more_strain_at_the_turbine_and_at_its_neighbour(gauged):
    factors = np.sort(np.random.default_rng(0).uniform(0.75, 4, 9))
    for lives in zip(*(with_strains(gauged, factor) for factor in factors), strict=True):
        assert_never_longer(lives)
        assert lives[-1]["years"] < lives[0]["years"]


@pytest.mark.slow
@pytest.mark.parametrize("error", ERRORS)
def test_a_wider_error_on_a_real_wall(tmp_path, gauged, error):
    covs = np.sort(np.random.default_rng(len(error)).uniform(0.02, 0.3, 3)).tolist()
    calm = a_year_of(6.5, 0.11, months=2)
    assert_never_longer(
        weld_of(real_turbine(tmp_path, reliability={error: cov}), calm)["permissible_life"]
        for cov in covs
    )
    found = (with_strains(gauged, 0.85, f"reliability: {{{error}: {cov}}}\n") for cov in covs)
    for lives in zip(*found, strict=True):
        assert_never_longer(lives)


@pytest.mark.slow
def test_a_deviation_logged_a_fifth_low_stays_within_the_interval(tmp_path):
    farm, true = one_turbine(tmp_path), a_year_of(8, 0.15, scatter=0.15)
    low = weld_of(farm, true.with_columns(pl.col("wind_speed_std") * 0.8))
    truth = weld_of(farm, true)["lifetime_damage"]["mean"]
    assert low["lifetime_damage"]["mean"] < 0.6 * truth < truth < low["lifetime_damage"]["high"]
    assert low["solution"]["importance"]["anemometer"] > 0.05


@pytest.fixture
def oc3(shared):
    folder = shared / "records/oc3"

    def status(factor):
        twin = windtwin.Twin(windtwin.load_farm(folder / "farm.yaml"))
        first = pl.read_csv(folder / "signals-T01.csv").with_columns(pl.col("^SG_.*$") * factor)
        signals = [first, folder / "signals-T02.csv"]
        twin.feed(scada=folder / "scada.csv", waves=folder / "waves.csv", signals=signals)
        found = twin.status()
        return found["turbines"], [
            a["id"] for a in found["alerts"] if a["kind"] == "model_mismatch"
        ]

    return status


@pytest.mark.slow
def test_gauges_that_show_overload_raise_the_risk_and_an_alert(oc3):
    found = [oc3(factor) for factor in (1, 1.5, 2, 3)]
    for name in ("tower_base", "mudline"):
        for (before, _), (after, _) in pairwise(found):
            for key in ("annual_pf", "cumulative_pf"):
                assert after["T01"]["welds"][name][key] > before["T01"]["welds"][name][key]
                assert after["T03"]["welds"][name][key] >= before["T03"]["welds"][name][key] * 0.999
    assert ["model_mismatch/T01/tower_base" in ids for _, ids in found] == [
        False,
        False,
        True,
        True,
    ]


@pytest.mark.slow
def test_gauges_far_below_the_model_earn_no_credit(oc3):
    (sound, _), (weak, alerts) = oc3(1), oc3(0.2)
    assert "model_mismatch/T01/tower_base" in alerts
    before, after = (turbines["T01"]["welds"]["tower_base"] for turbines in (sound, weak))
    assert after["damage"] == pytest.approx(before["damage"], rel=0.2)
    assert after["annual_pf"] > before["annual_pf"]


@pytest.mark.slow
def test_a_mismatch_stands_until_the_gauges_are_retired(shared, tmp_path):
    folder, store = shared / "records/oc3", tmp_path / "store"
    doubled = pl.read_csv(folder / "signals-T01.csv").with_columns(pl.col("^SG_.*$") * 2)
    files = [write(tmp_path / "signals.csv", doubled.write_csv()), folder / "scada.csv"]
    farm = (folder / "farm.yaml").read_text()

    def stands(text, files):
        status = run(write(tmp_path / "farm.yaml", text), files, store)
        return any(alert["kind"] == "model_mismatch" for alert in status["alerts"])

    assert stands(farm, [*files, folder / "waves.csv"])
    assert stands(farm, [])
    assert not stands(farm + "alerts: {model_mismatch_ratio: 2.5}\n", [])
    assert stands(farm, [])
    assert not stands(farm.replace("kind: strain,", "kind: strain, retired: true,"), [])


def test_a_wrong_guess_of_a_datasheet_s_tower_cancels_and_a_loss_of_stiffness_does_not(tmp_path):
    farm = one_turbine(tmp_path, site=OFFSHORE)
    new = FarmState(farm, {}, T0).monitored(asset := farm.assets["T"]).estimate

    def ratio(log_soil, log_thickness, changes=()):
        found = new.posterior.model_copy(update={"log_mean": (log_soil, log_thickness, 0.0)})
        estimate = new.model_copy(update={"posterior": found, "changes": changes})
        return FarmState(farm, {"T": estimate}, T0).monitored(asset).weld_damages[0].del_ratio

    scour = Change(kind="stiffness_loss", since=T0, before=0.3, now=0.27)
    assert [ratio(0, 0.6), ratio(-0.5, -0.3)] == pytest.approx([1, 1], abs=1e-3)
    assert ratio(0, -0.3, (scour,)) > 0.999
    assert ratio(-1.5, -0.3, (scour,)) > 1.01
