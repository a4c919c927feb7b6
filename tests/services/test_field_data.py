"""Faulty and disorderly data, from files to the status."""

import time

import numpy as np
import polars as pl
import pytest

from served import Served
from support import FARM, T0, by_heading, reference_damage, ring_strain, run, table, windtwin, write
from windtwin.core.time import DAY, HOUR, SECOND, WINDOW, iso

pytestmark = pytest.mark.slow

LAX = """target_annual_pf: 0.5
alerts:
  {life_rate: 1000, silent_hours: 8000, sensor_silent_hours: 8000, extreme_stress_range_mpa: 900}
"""


@pytest.fixture
def feed(tmp_path):
    def feed(*tables, farm=FARM, store="store"):
        files = [write(tmp_path / f"{n}.csv", rows.write_csv()) for n, rows in enumerate(tables)]
        return run(write(tmp_path / "farm.yaml", farm + LAX), files, tmp_path / store)

    return feed


def windows(tmp_path, turbine="B", store="store"):
    options = ["--store", tmp_path / store, "--turbine", turbine, "--last", 999, "--json"]
    return windtwin("windows", *options).json["windows"]


def open_alerts(status):
    return {alert["id"].removeprefix("sensor_fault/"): alert for alert in status["alerts"]}


def scada(first, **columns):
    count = len(next(iter(columns.values())))
    return table(T0 + WINDOW * (first + np.arange(count)), "B", columns)


def test_a_new_zero_alerts_until_a_dated_offset_covers_it(feed):
    strain, stress = ring_strain(1, 9000)
    strain["E"][1500:] += 400
    rows = table(T0 + np.arange(9000) * SECOND // 5, "A", strain)
    later = rows.with_columns(pl.col("time") + pl.duration(days=3))
    alert = open_alerts(feed(rows[:3000]))["A/E"]
    assert alert["evidence"]["size_microstrain"] == pytest.approx(400)
    entry = f"{{since: {iso(T0 + 300 * SECOND)}, add: -400}}"
    assert entry in alert["action"]
    assert list(open_alerts(feed(later[3000:6000]))) == ["A/E"]

    mended = FARM.replace("heading_deg: 90,", f"heading_deg: 90, offsets: [{entry}],")
    continued = feed(later[6000:], farm=mended)
    rebuilt = feed(rows[:3000], later[3000:], farm=mended, store="rebuilt")
    for status in (continued, rebuilt):
        assert status["alerts"] == []
        expected = pytest.approx(reference_damage(stress), rel=1e-9)
        assert by_heading(status, "A", "base", "measured")[0] == expected


def test_what_is_left_out_is_counted_and_the_model_fills_in(feed, tmp_path):
    strain = ring_strain(2, 3000)[0]
    strain["N"][1000:2000] = strain["E"][1500:2000] = 0
    rows = table(T0 + np.arange(3000) * SECOND // 5, "A", strain)
    status = feed(rows, table([T0], "A", {"wind_speed": [9.5]}))
    turbine = status["turbines"]["A"]
    seconds = turbine["welds"]["base"]["seconds"]
    assert (seconds["measured"], seconds["modelled"]) == (500, 100)
    assert [turbine["sensors"][name]["left_out"] for name in "NESW"] == [1000, 500, 0, 0]
    assert (status["rows"]["rejected"], sorted(open_alerts(status))) == (500, ["A/E", "A/N"])
    listed = windtwin("rejected", "--store", tmp_path / "store", "--json").json["reasons"]
    assert {r["reason"][:11]: r["count"] for r in listed}["N is faulty"] == 1000

    retired = FARM.replace("heading_deg: 90,", "heading_deg: 90, retired: true,")
    assert list(open_alerts(feed(table([T0 + HOUR], "A", {"wind_speed": [9]}), farm=retired))) == [
        "A/N"
    ]
    assert feed(table([T0 + DAY + HOUR], "A", {"wind_speed": [9]}))["alerts"] == []


def test_temperature_is_taken_off_the_gauges(feed):
    strain, stress = ring_strain(3, 7200)
    celsius = np.interp(np.arange(7200), [0, 3000, 7140], [5, 25, 12])
    warm = {name: values / 4 + 11 * celsius for name, values in strain.items()}
    warm["T"] = np.where(np.arange(7200) % 60 == 0, celsius, np.nan)
    rows = table(T0 + np.arange(7200) * SECOND, "A", warm)
    farm = FARM.replace("      SS:", "      T: {kind: temperature, unit: Celsius}\n      SS:")
    compensated = farm.replace(
        "wall: outer,", "wall: outer, temperature: {sensor: T, microstrain_per_k: 11},"
    )
    truth = reference_damage(stress / 4)
    raw, status = feed(rows, farm=farm, store="raw"), feed(rows, farm=compensated)
    assert by_heading(raw, "A", "base", "measured")[0] != pytest.approx(truth, rel=0.05)
    assert by_heading(status, "A", "base", "measured")[0] == pytest.approx(truth, rel=0.01)
    assert status["rows"]["used"] == 7200


def test_fast_scada_is_gathered_into_windows_in_any_order(feed, tmp_path):
    columns = {"wind_speed": np.repeat([8.0, 12.0], 300), "yaw": np.tile([350.0, 10.0], 300)}
    rows = table(T0 + SECOND * np.arange(600), "B", columns)
    assert feed(rows[400:])["turbines"]["B"]["windows"] == 0
    assert feed(rows[:450])["rows"] == {"used": 400, "duplicate": 50, "too_late": 0, "rejected": 0}
    (window,) = windows(tmp_path)
    assert (window["wind_speed"], window["wind_speed_std"], window["yaw"]) == (10, 2, 0)


def test_minute_means_do_not_pass_for_the_turbulence(feed, tmp_path):
    minutes = table(T0 + 60 * SECOND * np.arange(10), "B", {"wind_speed": np.repeat([8.0, 12], 5)})
    feed(minutes)
    feed(minutes.with_columns(wind_speed_std=1.5), store="with")
    assert [windows(tmp_path, store=s)[0]["wind_speed_std"] for s in ("store", "with")] == [
        None,
        2.5,
    ]


def stop_log():
    return pl.DataFrame(
        {"start": [iso(T0 + 420 * SECOND)], "end": [iso(T0 + 720 * SECOND)], "turbine": "B"}
    )


def test_a_logged_stop_takes_its_share_of_each_window(feed, tmp_path):
    rows = scada(0, wind_speed=[9.1, 9.2, 9.3])
    running = feed(rows)
    late, at_once = feed(stop_log()), feed(rows, stop_log(), store="at once")
    for store in ("store", "at once"):
        assert [w["stopped"] for w in windows(tmp_path, store=store)] == [0.3, 0.2, None]
    operations = [window["operation"] for window in windows(tmp_path, store="at once")]
    assert operations == ["stopping", "starting", "producing"]
    damage = [max(by_heading(s, "B", "base", "modelled")) for s in (running, late, at_once)]
    assert len(set(damage)) == 3
    assert feed(stop_log())["rows"]["duplicate"] == 1


def test_fast_scada_and_stops_are_sent_as_they_are_run(feed, tmp_path):
    wind = {"wind_speed": 9 + np.sin(np.arange(240) / 7)}
    expected = feed(table(T0 + 5 * SECOND * np.arange(240), "B", wind), stop_log())["turbines"]["B"]
    farm = tmp_path / "farm.yaml"
    with Served(farm, tmp_path / "served") as twin:
        assert windtwin("send", farm, *tmp_path.glob("?.csv"), "--url", twin.url).code == 0
        status = twin.status_when(lambda status: status["turbines"]["B"]["windows"] == 2)
    for weld, figures in expected["welds"].items():
        found = by_heading(status, "B", weld, "modelled")
        assert found == pytest.approx([h["modelled"] for h in figures["headings"]], rel=1e-6)


def test_a_stuck_anemometer_is_left_out_where_the_power_contradicts_it(feed, tmp_path):
    wind = np.array([7.1, 8.2, *[6.3] * 8, 9.4])
    status = feed(scada(0, wind_speed=wind, power=np.linspace(1200, 3000, 11)))
    assert open_alerts(status)["B/wind_speed"]["evidence"]["values_left_out"] == 8
    assert status["turbines"]["B"]["welds"]["base"]["seconds"]["modelled"] == 1800
    calm = feed(scada(0, wind_speed=np.zeros(30), power=np.zeros(30)), store="calm")
    assert (calm["alerts"], calm["turbines"]["B"]["windows"]) == ([], 30)


def test_a_jump_of_the_yaw_encoder_alerts_until_a_dated_offset_covers_it(feed, tmp_path):
    rng = np.random.default_rng(0)
    direction = 340 + rng.normal(0, 2, 40)
    yaw = direction + rng.normal(0, 3, 40) + 30 * (np.arange(40) >= 15)
    rows = scada(0, wind_speed=rng.uniform(8, 10, 40), wind_direction=direction, yaw=yaw % 360)
    alert = open_alerts(feed(rows[:28]))["B/yaw"]
    assert alert["evidence"]["first_seen"] == iso(T0 + 15 * WINDOW)
    assert alert["evidence"]["size_deg"] == pytest.approx(30, abs=4)
    assert [window["yaw"] is None for window in windows(tmp_path)] == [n >= 15 for n in range(28)]

    mended = FARM + f"    offsets: {{yaw: [{{since: {iso(T0 + 15 * WINDOW)}, add: -30}}]}}\n"
    assert feed(rows[28:], farm=mended)["alerts"] == []
    assert feed(rows, farm=mended, store="rebuilt")["alerts"] == []
    expected = (yaw - 30 * (np.arange(40) >= 15)) % 360
    assert [w["yaw"] for w in windows(tmp_path, store="rebuilt")] == pytest.approx(expected)


@pytest.mark.parametrize("years", [0.1, 30, 73])
def test_one_stamp_from_the_future_closes_no_window(feed, years):
    today = int(time.time()) * SECOND // DAY * DAY
    stray = today + round(365 * years) * DAY
    status = feed(table([today - DAY, stray], "B", {"wind_speed": [9, 9]}))
    assert (status["as_of"], status["rows"]["rejected"]) == (iso(today - DAY + WINDOW), 1)
    assert feed(table([today - 2 * DAY], "B", {"wind_speed": [9]}))["rows"]["used"] == 1


def test_a_simulated_record_that_goes_on_in_the_future_loses_nothing(feed):
    today = int(time.time()) * SECOND // DAY * DAY
    times = [today, today + 99 * DAY, today + 99 * DAY + HOUR]
    status = feed(table(times, "B", {"wind_speed": [9, 8, 7]}), farm=FARM + "simulated: true\n")
    assert (status["rows"]["used"], status["turbines"]["B"]["windows"]) == (3, 3)


def test_gauges_that_go_quiet_for_an_hour_alert_and_the_model_fills_in(tmp_path):
    farm = write(tmp_path / "farm.yaml", FARM + "target_annual_pf: 0.5\n")
    strain = {name: values / 3 for name, values in ring_strain(2, 600)[0].items()}
    wind = table(T0 + WINDOW * np.arange(8), "A", {"wind_speed": 9 + np.arange(8) / 10})
    tables = {"signals": table(T0 + SECOND * np.arange(600), "A", strain), "scada": wind}
    files = [write(tmp_path / name, rows.write_csv()) for name, rows in tables.items()]
    status = run(farm, files, tmp_path / "store")
    assert {f"A/{gauge}" for gauge in "NESW"} <= set(open_alerts(status))
    assert status["turbines"]["A"]["welds"]["base"]["seconds"]["modelled"] == 4200


def test_a_feed_that_goes_quiet_for_an_hour_alerts_and_is_not_harmless(tmp_path):
    rows = scada(0, wind_speed=9 + np.arange(8) / 10)
    both = pl.concat([rows, rows[:1].with_columns(turbine=pl.lit("A"))])
    farm = write(tmp_path / "farm.yaml", FARM + "target_annual_pf: 0.5\n")
    files = [write(tmp_path / name, t.write_csv()) for name, t in (("a", both[::8]), ("b", both))]
    before, after = (run(farm, [file], tmp_path / "store") for file in files)
    assert [alert["id"] for alert in after["alerts"]] == ["silent/A"]
    early, late = (s["turbines"]["A"]["welds"]["base"] for s in (before, after))
    assert late["seconds"]["assumed"] - early["seconds"]["assumed"] == 4200
    assert late["damage"] > early["damage"]
