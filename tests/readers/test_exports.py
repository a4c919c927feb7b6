"""The headers, names and codes of loggers and of other programs."""

import numpy as np
import pytest

from support import FARM, T0, table
from windtwin.core.time import WINDOW

AT = "2026-03-01T00:00Z"
TOA5 = """\
"TOA5","Tower","CR6","1234","CR6.Std.12","CPU:tower.CR6","5678","Table1"
"TIMESTAMP","RECORD","{name}"
"TS","RN","{unit}"
"","","{kind}"
"2026-03-01 00:10:00",0,8.5
"2026-03-01 00:{second}",1,"NAN"
"""
TITLED = f"# Turbine: A\n# Time zone: UTC+01:00\n# time,wind_speed\n{AT[:-1]},8\n"


def test_a_campbell_mean_is_stamped_at_its_end(read, refusal):
    text = TOA5.format(name="Wind_Speed_Avg", unit="meters/second", kind="Avg", second="20:00")
    assert "timezone" in refusal(text, turbine="B")
    reading = read(text, "timezone: UTC", turbine="B")
    assert (reading.column("time"), reading.column("wind_speed")) == ([T0], [8.5])
    assert "stamp: start" in reading.notes[-1]
    assert read(text, "timezone: UTC, stamp: start", turbine="B").column("time") == [T0 + WINDOW]


def test_campbell_samples_keep_their_stamps_in_joined_files(read, any_chunks):
    text = TOA5.format(name="N", unit="microstrain", kind="Smp", second="10:00.05")
    reading = read(text + text.replace("00:10:00", "00:10:01"), "timezone: UTC", turbine="A")
    assert (reading.sample_times - T0 - WINDOW).tolist() == [0, 1_000_000]
    assert (reading.samples("N"), sum(lost.count for lost in reading.lost)) == ([8.5, 8.5], 2)


def test_titles_name_the_turbine_and_the_zone(read, refusal):
    reading = read(TITLED)
    assert (reading.column("turbine"), reading.times) == (["A"], ["2026-02-28T23:00:00Z"])
    assert "turbine A and the farm file B" in refusal(TITLED, "turbine: B")
    assert "UTC+01:00 and the farm file UTC" in refusal(TITLED, "timezone: UTC")


def test_a_zone_in_the_titles_is_no_quarrel_where_it_changes_nothing(read):
    assert read(TITLED, "timezone: Etc/GMT-1").times == ["2026-02-28T23:00:00Z"]
    assert read(TITLED.replace(AT[:-1], AT), "timezone: Asia/Tokyo").column("time") == [T0]


def test_a_zone_in_the_titles_that_may_mean_two_clocks_needs_the_setting(refusal):
    assert "timezone" in refusal(TITLED.replace("UTC+01:00", "CET"))


def test_the_date_column_may_state_the_zone(read):
    text = "date (UTC),time,wind_speed\n2026-03-01,00:00,8\n"
    assert read(text, turbine="B").column("time") == [T0]


@pytest.mark.parametrize(("old", "new"), [(": A", ": B"), ("+01", "+02"), ("speed", "speed (kn)")])
def test_joined_exports_must_have_the_same_titles(read, refusal, old, new):
    assert read(TITLED * 2).column("wind_speed") == [8, 8]
    assert "apart" in refusal(TITLED + TITLED.replace(old, new))


@pytest.mark.parametrize(
    ("header", "cells", "moved"),
    [
        ("Time stamps indicate the beginning of the time step.\nDate/Time", AT, False),
        ("Time stamps indicate the end of the time step.\nDate/Time", AT, True),
        ("period_end", AT, True),
        ("time (end)", AT, True),
        ("start_time", AT, False),
        ("Start,End", f"{AT},2026-03-01T00:10Z", False),
    ],
)
def test_the_header_may_say_which_end_a_stamp_is(read, header, cells, moved):
    reading = read(f"{header},wind_speed\n{cells},8\n", turbine="B")
    assert reading.column("time") == [T0 - WINDOW * moved]
    assert any("the end of" in note for note in reading.notes) == moved


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("WMET_HorWdSpd,WTUR_W,WROT_RotSpd,WMET_EnvTmp,WNAC_Dir", "9,3000,12,10,240"),
        (
            "WMET1.HorWdSpd.mag.f,WTUR.W,WROT.RotSpd,WNAC.ExTmp,WYAW.YwAng",
            "9,3e6,1.2566371,283.15,240",
        ),
        (
            "wind_speed_kmh,Power in MW,rotor_speed_avg,air_temperature_F,yaw_deg",
            "32.4,3,12,50,240",
        ),
        (
            '"Wind speed, Maximum (m/s)",Wind speed (m/s),Power \uff08W\uff09,Rotor speed (RPM),'
            "Nacelle ambient temperature (°C),Nacelle position (°)",
            "14,9,3e6,12,10,240",
        ),
    ],
    ids=["IEC as exported", "IEC in SI", "units in names", "Greenbyte"],
)
def test_other_names_give_our_columns_in_our_units(read, header, cells):
    (row,) = read(f"time,asset_id,{header}\n{AT},B,{cells}\n").kept
    found = row.wind_speed, row.power, row.rotor_speed, row.air_temperature, row.yaw
    assert found == pytest.approx((9, 3000, 12, 10, 240))


def test_an_iec_power_that_may_be_megawatts_needs_its_unit(read, refusal):
    text = f"time,turbine,WMET_HorWdSpd,WTUR_W\n{AT},B,9,3\n"
    assert "'units'" in refusal(text)
    assert read(text, "units: {power: MW}").column("power") == [3000]


def test_a_turbines_wind_is_not_lost_to_a_wave_height_beside_it(read):
    assert read(f"time,turbine,wind_speed,Hm0\n{AT},B,9,2\n").column("wind_speed") == [9]


@pytest.mark.parametrize("page", ["cp850", "mac_roman", "cp1250", "gbk"])
def test_units_survive_other_code_pages(read, page):
    text = f"time,turbine,wind_speed,air_temperature (°F)\n{AT},B,9,50\n"
    assert read(text.encode(page)).column("air_temperature") == pytest.approx([10])


@pytest.mark.parametrize(
    "saved",
    [lambda text: text.encode("cp1251"), lambda text: text.encode().decode("cp1252")],
    ids=["Cyrillic code page", "UTF-8 opened as Windows-1252"],
)
def test_names_from_the_farm_file_are_found_in_other_code_pages(read, saved):
    text, farm = f"time,turbine,Вал\n{AT},Дон,9\n", FARM.replace("id: B", "id: Дон")
    (row,) = read(saved(text), "columns: {wind_speed: Вал}", farm=farm).kept
    assert (row.turbine, row.wind_speed) == ("Дон", 9)


@pytest.mark.parametrize("code", [-99, -99.9, -999, 999, 9999, -9999, -32768])
def test_usual_codes_are_no_values_and_are_reported(read, code):
    rows = f"{AT},B,9,2,240,3000\n2026-03-01T00:10Z,B,9,{code},{code},{code}\n"
    reading = read("time,turbine,wind_speed,pitch,yaw,power\n" + rows)
    assert (reading.column("yaw"), reading.column("power")) == ([240, None], [3000, None])
    assert reading.lost_lines == [3, 3, 3]


def test_a_code_that_can_be_real_is_told_by_its_company(read):
    def yaws(*values):
        columns = {"wind_speed": 9, "yaw": values, "power": 999}
        reading = read(table(T0 + WINDOW * np.arange(len(values)), "B", columns))
        assert reading.column("power") == [999] * len(values)
        return reading.column("yaw")

    assert yaws(99, -99, 100) == [99, None, 100]
    assert yaws(-95, -99, -104) == [265, 261, 256]


@pytest.mark.parametrize("code", [-999, 7999, -9999])
def test_a_signal_that_leaps_to_a_code_loses_only_that_sample(read, code):
    strain = np.arange(-1100.0, -900)
    strain[[0, 50, 51]] = code
    reading = read(table(T0 + 50_000 * np.arange(200), "A", {"N": strain}))
    assert reading.samples("N") == [v for v in range(-1099, -900) if v not in (-1050, -1049)]


def test_openfast_text_is_timed_from_the_start(read):
    text = "\nGenerated on 10-Mar-2020\n\nTime  N\n(s)  (-)\n0.00  1.5E+01\n0.05 -2.0E+00\n"
    reading = read(text, turbine="A", start=T0)
    assert (reading.samples("N"), (reading.sample_times - T0).tolist()) == ([15, -2], [0, 50_000])


@pytest.mark.parametrize(
    "stamp",
    [
        "Fri, 13 Mar 2026 13:00:00 GMT",
        "13. März 2026 14:00",
        "13.03.26 14.00",
        "2026年3月13日 14:00",
    ],
)
def test_dates_in_words_and_other_languages(read, stamp):
    reading = read(f"time;turbine;wind_speed\n{stamp};B;8\n", "timezone: europe/berlin")
    assert reading.times == ["2026-03-13T13:00:00Z"]


def test_a_year_of_two_digits_that_may_come_first_needs_the_setting(read, refusal):
    text = "time,turbine,wind_speed\n13/03/26 14:00Z,B,8\n"
    assert "day_first" in refusal(text)
    assert read(text, "day_first: true").times == ["2026-03-13T14:00:00Z"]


def test_a_record_that_begins_in_the_repeated_hour_and_goes_on_is_in_its_second_pass(read):
    text = "time,turbine,wind_speed\n2025-10-26 02:50,B,8\n2025-10-26 03:00,B,8\n"
    assert read(text, "timezone: Europe/Berlin").times[0] == "2025-10-26T01:50:00Z"
