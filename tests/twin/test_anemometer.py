"""The nacelle's anemometer: its transfer function, and the yaw error that it can mimic."""

import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from support import FARM, T0, farm_in, ring_strain, table, windtwin, write
from windtwin import InputError, Twin
from windtwin.assimilation._state import State, faults_of, prior_ensemble, summarise
from windtwin.core.estimates import Interval
from windtwin.core.messages import Scada
from windtwin.core.time import SECOND, WINDOW

ON_LAND = """\
name: test
site: {iec_class: IIB}
defaults:
  model: {rated_power_kw: 2050, rotor_diameter_m: 82, hub_height_m: 80}
  commissioned: 2020-01-01
turbines:
  - id: A
"""


def with_key(text, line):
    return text.replace("defaults:\n", f"defaults:\n  {line}\n")


def transfer_of(folder, given):
    return (
        farm_in(folder, with_key(FARM, f"nacelle_transfer: {given}")).assets["A"].nacelle_transfer
    )


def nearly(document):
    if isinstance(document, dict):
        return {key: nearly(value) for key, value in document.items()}
    if isinstance(document, list):
        return list(map(nearly, document))
    return pytest.approx(document, rel=1e-6, abs=0) if isinstance(document, float) else document


def weather(windows):
    """In steps that stay exact when a fifth is taken off, and with a storm near the end."""
    rng = np.random.default_rng(0)
    wind = 9 + 4 * np.sin(np.arange(windows) / 40) + rng.normal(0, 0.5, windows)
    wind[-3] = 36
    std = 0.14 * wind * rng.lognormal(0, 0.15, windows)
    columns = {"wind_speed": wind, "wind_speed_std": std}
    steps = {name: np.round(values * 64 / 1.25) * 1.25 / 64 for name, values in columns.items()}
    return table(T0 + WINDOW * np.arange(windows), "A", steps | {"yaw": np.full(windows, 240.0)})


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [
        "{wind_speed: 1.25, wind_speed_std: {slope: 1.25}}",
        "{wind_speed: [[8, 10], [16, 20]], wind_speed_std: {points: [[0, 0], [2, 2.5]]}}",
    ],
)
def test_data_logged_a_fifth_low_gives_the_results_of_true_data(tmp_path, given):
    true = weather(16 * 144)
    logged = true.with_columns(pl.col("wind_speed", "wind_speed_std") / 1.25)
    strain = table(T0 + 100 * WINDOW + SECOND // 5 * np.arange(6000), "A", ring_strain(0, 6000)[0])
    expected, found, uncorrected = (
        Twin(farm_in(tmp_path, text))
        for text in (FARM, with_key(FARM, f"nacelle_transfer: {given}"), FARM)
    )
    for twin, scada in ((expected, true), (found, logged), (uncorrected, logged)):
        twin.feed(scada, strain)
    status, turbine = found.status(), found.status()["turbines"]["A"]
    assert status == nearly(expected.status())
    assert turbine["inflow"]["catalogue"] == "history"
    assert turbine["inflow"]["parameters"] and turbine["forecast"]
    assert "wind_speed_m_s" in json.dumps(status["alerts"])
    assert "wind_speed_m_s" not in json.dumps(uncorrected.status()["alerts"])
    kept = found.windows("A").select("wind_speed", "wind_speed_std")
    assert kept.equals(logged.select("wind_speed", "wind_speed_std"))


@pytest.mark.parametrize(
    ("given", "logged", "true"),
    [
        ("{wind_speed: {slope: 1.1, offset: -0.5}}", (10, 2), (10.5, 2)),
        ("{wind_speed: {offset: -0.5}, wind_speed_std: 1.5}", (0.2, None), (0, None)),
        ("{wind_speed: [[4, 5], [10, 11]]}", (7, 0), (8, 0)),
        ("{wind_speed: [[4, 5], [10, 11]]}", (2, 0), (2.5, 0)),
        ("{wind_speed: [[4, 5], [10, 11]]}", (20, 0), (22, 0)),
        ("{wind_speed: 3, wind_speed_std: 3}", (70, 14), (75, 15)),
    ],
)
def test_a_line_or_a_table_corrects_what_was_logged(tmp_path, given, logged, true):
    row = Scada(turbine="A", time=T0, wind_speed=logged[0], wind_speed_std=logged[1], power=7)
    found = transfer_of(tmp_path, given).corrected(row)
    assert (found.wind_speed, found.wind_speed_std, found.power) == pytest.approx((*true, 7))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("1.25", "nacelle_transfer"),
        ("{windspeed: 1.1}", "wind_speed"),
        ("{wind_speed: 0}", "0.3"),
        ("{wind_speed: 125}", "3"),
        ("{wind_speed: .nan}", "wind_speed"),
        ("{wind_speed: high}", "wind_speed"),
        ("{wind_speed: true}", "plain number"),
        ("{wind_speed: []}", "Add a point"),
        ("{wind_speed: [[0, 0]]}", "Add a point"),
        ("{wind_speed: [4, 5]}", "wind_speed"),
        ("{wind_speed: [[4, 5, 6]]}", "wind_speed"),
        ("{wind_speed: [[10, 11], [4, 5]]}", "Sort them"),
        ("{wind_speed: [[4, 5], [10, 4]]}", "Sort them"),
        ("{wind_speed: [[10, 1.05], [20, 1.1]]}", "logged, true"),
        ("{wind_speed_std: [[1, 0], [3, 0]]}", "logged, true"),
        ("{wind_speed_std: {offset: -3}}", "offset"),
        ("{wind_speed: {slope: 1.1, points: [[4, 5]]}}", "not both"),
    ],
)
def test_a_wrong_function_is_refused(tmp_path, given, message):
    with pytest.raises(InputError, match=message):
        transfer_of(tmp_path, given)


def test_a_store_refuses_a_new_function_but_takes_a_confirmation(tmp_path):
    scada = write(tmp_path / "scada.csv", weather(6).write_csv())

    def run_with(text):
        farm = write(tmp_path / "farm.yaml", text)
        return windtwin("run", farm, scada, "--store", tmp_path / "store")

    assert run_with(ON_LAND).code == 0
    assert "falsify" in run_with(with_key(ON_LAND, "nacelle_transfer: {wind_speed: 1.1}")).err
    assert run_with(with_key(ON_LAND, "yaw_error_confirmed: true")).code == 0


def fed(farm, yaw_error_deg, share_per_deg):
    """Three weeks of a rotor that loses power by the squared cosine of its true misalignment."""
    rng, windows = np.random.default_rng(1), 21 * 144
    wind, vane = rng.uniform(5.5, 8.5, windows), rng.normal(0, 5, windows)
    power = farm.assets["A"].turbine.rotor.power_kw(wind, 0.1 * wind)
    power *= np.cos(np.radians(vane + yaw_error_deg)) ** 2 * rng.lognormal(0, 0.04, windows)
    logged = wind * (1 + share_per_deg * vane)
    columns = {"wind_speed": logged, "wind_speed_std": 0.1 * logged, "power": power}
    columns |= {"yaw": np.full(windows, 180.0), "wind_direction": 180 + vane}
    (twin := Twin(farm)).feed(table(T0 + WINDOW * np.arange(windows), "A", columns))
    return twin


def yaw_of(twin):
    return twin.status()["turbines"]["A"]["parameters"]["yaw_misalignment_deg"]


@pytest.mark.slow
def test_an_anemometer_that_feels_the_angle_looks_like_a_yaw_error_and_neither_is_used(tmp_path):
    farm = farm_in(tmp_path, ON_LAND)
    real, artefact = fed(farm, 10, 0), fed(farm, 0, 0.002)
    assert yaw_of(artefact)["mean"] == pytest.approx(yaw_of(real)["mean"], abs=2)
    for yaw in map(yaw_of, (real, artefact)):
        assert yaw["estimated"] and yaw["unconfirmed"] and yaw["low"] > 0
    parameters = real.status()["turbines"]["A"]["parameters"]
    assert [name for name, p in parameters.items() if "unconfirmed" in p] == [
        "yaw_misalignment_deg"
    ]

    confirmed = fed(farm_in(tmp_path, with_key(ON_LAND, "yaw_error_confirmed: true")), 10, 0)
    assert yaw_of(confirmed) | {"unconfirmed": True} == yaw_of(real)
    # A twin that sees only the last day has learned nothing before it.
    last = real.windows("A").tail(144)
    columns = "wind_speed", "wind_speed_std", "power", "yaw", "wind_direction"
    (unaware := Twin(farm)).feed(last.select(*columns, time="start", turbine=pl.lit("A")))
    loads = [t.windows("A")[-144:, "tower_base.modelled_del_mpa"] for t in (real, confirmed)]
    assert loads[0].equals(unaware.windows("A")["tower_base.modelled_del_mpa"])
    assert not loads[0].equals(loads[1])


@pytest.mark.parametrize(
    ("mean", "spread", "confirmed", "flagged", "used"),
    [
        (12, 2, False, True, 0),
        (-18, 2, False, True, 0),
        (22, 2, False, False, 22),
        (-22, 2, False, False, -22),
        (12, 2, True, False, 12),
        (3, 5, False, False, 0),
    ],
)
def test_only_a_yaw_error_beyond_any_artefact_counts_unconfirmed(
    tmp_path, mean, spread, confirmed, flagged, used
):
    asset = replace(farm_in(tmp_path).assets["A"], yaw_error_confirmed=confirmed)
    ensemble = prior_ensemble(False) * 0.2
    ensemble[:, State.YAW] = mean + spread * ensemble[:, State.YAW]
    posterior = summarise(ensemble, asset, 0)
    flags = [name for name, interval in posterior.parameters.items() if interval.unconfirmed]
    assert flags == ["yaw_misalignment_deg"] * flagged
    assert faults_of(posterior).yaw_misalignment_deg == used


def test_an_interval_of_an_earlier_release_reads_and_fits_the_schema():
    old = '{"mean":9.0,"low":5.0,"high":13.0,"estimated":true}'
    assert Interval.model_validate_json(old).model_dump_json() == old
    flagged = Interval(**json.loads(old), unconfirmed=True)
    assert Interval.model_validate_json(flagged.model_dump_json()) == flagged
    schema = Interval.model_json_schema(mode="serialization")
    assert schema["required"] == list(json.loads(old))
    assert "unconfirmed" in schema["properties"]
