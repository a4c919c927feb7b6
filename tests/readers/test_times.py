import pytest

from support import T0
from windtwin.core.time import SECOND

BERLIN = "timezone: Europe/Berlin"


def scada(*stamps, title="time"):
    return f"{title};turbine;wind_speed\n" + "".join(f"{stamp};B;8\n" for stamp in stamps)


def signals(*stamps, title="time"):
    return f"{title}\tturbine\tN\n" + "".join(f"{s}\tA\t{n}\n" for n, s in enumerate(stamps))


def autumn(*clock):
    return [f"2025-10-26 {time}" for time in clock]


def clock_of(reading):
    return [time[11:16] for time in reading.times]


@pytest.mark.parametrize(
    "stamp",
    [
        "2026-03-13T13:00:00Z",
        "2026-03-13T18:30:00+05:30",
        "2026-03-13 08:00-0500",
        "2026-03-13 13:00 UTC",
        "2026-03-13 14:00:00",
        "2026/03/13 14:00",
        "13.03.2026 14:00",
        "03.13.2026 14:00",
        "13/03/2026 14:00",
        "3/13/2026 2:00:00 PM",
        "13-Mar-2026 14:00",
        "March 13, 2026 14:00",
        "2026-03-13-14",
        "2026031314",
        "202603131400",
        "20260313140000",
        "20260313T130000Z",
        "1773406800",
        "1773406800000",
        "1773406800000000",
        "1773406800000000000",
    ],
)
def test_spellings_of_one_moment_agree(read, stamp):
    assert read(scada(stamp), BERLIN).times == ["2026-03-13T13:00:00Z"]


def test_midnight_and_noon(read):
    stamps = "3/13/2026 12:00 AM", "3/13/2026 12:00 PM", "3/13/2026 24:00"
    assert read(scada(*stamps), "timezone: UTC").times == [
        "2026-03-13T00:00:00Z",
        "2026-03-13T12:00:00Z",
        "2026-03-14T00:00:00Z",
    ]


def test_date_and_time_may_be_two_columns(read):
    text = scada("13.03.2026;14:00", title="Date;Time")
    assert read(text, BERLIN).times == ["2026-03-13T13:00:00Z"]


def test_a_time_without_a_zone_needs_one_stated(read, refusal):
    message = refusal(scada("2026-03-01T00:00Z", "2026-03-01 00:10"))
    assert "line 3: '2026-03-01 00:10'" in message
    assert "timezone" in message
    assert read(scada("2026-03-01 00:00", title="time (UTC)")).column("time") == [T0]


def test_day_or_month_first_is_not_guessed(read, refusal, any_chunks):
    text = scada("03/03/2026 00:00Z", "04/03/2026 00:00Z")
    assert "line 3: '04/03/2026'" in refusal(text)
    assert "day_first" in refusal(text)
    assert "day_first" in refusal(text.replace("/", " "))
    assert read(text, "day_first: true").times[1] == "2026-03-04T00:00:00Z"
    assert read(text, "day_first: false").times[1] == "2026-04-03T00:00:00Z"


@pytest.mark.parametrize(("last", "first"), [("13/03", "2026-03-04"), ("04/13", "2026-04-03")])
def test_a_date_anywhere_in_the_file_settles_the_order(read, any_chunks, last, first):
    text = scada(*(f"04/03/2026 0{hour}:00Z" for hour in range(6)), f"{last}/2026 00:00Z")
    assert [time[:10] for time in read(text).times[:6]] == [first] * 6


def test_end_stamps_move_scada_back_a_window_but_not_samples(read):
    assert read(scada("2026-03-01T00:10Z"), "stamp: end").column("time") == [T0]
    assert read(signals("2026-03-01T00:00Z"), "stamp: end").sample_times.tolist() == [T0]


@pytest.mark.parametrize(
    ("local", "utc"),
    [
        ("02:30 02:30", "00:30 01:30"),
        ("01:00 02:00 02:00 03:00", "23:00 00:00 01:00 02:00"),
        ("02:40 02:50 02:00 02:50 03:00", "00:40 00:50 01:00 01:50 02:00"),
        ("02:00 02:00 02:10 02:10 02:20 02:20", "00:00 01:00 00:10 01:10 00:20 01:20"),
    ],
    ids=["twice", "hourly", "as logged", "sorted by the local clock"],
)
def test_the_repeated_autumn_hour_loses_no_row(read, any_chunks, local, utc):
    assert clock_of(read(scada(*autumn(*local.split())), BERLIN)) == utc.split()


def test_the_repeated_hour_in_a_file_that_runs_backwards(read):
    text = scada(*autumn("03:00", "02:30", "02:00", "02:30", "02:00", "01:30"))
    assert clock_of(read(text, BERLIN)) == ["02:00", "01:30", "01:00", "00:30", "00:00", "23:30"]


def test_each_turbine_passes_the_repeated_hour_by_itself(read, any_chunks):
    rows = "".join(f"2025-10-26 02:30,{turbine},8\n" for turbine in "ABAB")
    reading = read("time,turbine,wind_speed\n" + rows, BERLIN)
    found = sorted(zip(reading.column("turbine"), clock_of(reading), strict=True))
    assert found == [("A", "00:30"), ("A", "01:30"), ("B", "00:30"), ("B", "01:30")]


def test_a_doubled_or_swapped_sample_does_not_turn_the_clock_back(read, any_chunks):
    stamps = autumn(*(f"02:15:00.{tenth}" for tenth in (1, 1, 2, 4, 3, 5)))
    assert set(read(signals(*stamps), BERLIN).times) == {"2025-10-26T00:10:00Z"}


def test_times_that_do_not_exist_are_rejected_by_row(read, any_chunks):
    stamps = "2026-03-29 01:50", "2026-03-29 02:30", "2026-02-30 00:00", "Total", "2026-03-29 03:00"
    reading = read(scada(*stamps), BERLIN)
    assert (clock_of(reading), reading.lost_lines) == (["00:50", "01:00"], [3, 4, 5])


@pytest.mark.parametrize(
    "stamp", ["2026-03-01T00:00:00.033333Z", "01.03.2026 00:00:00,0333333 UTC", "1772323200.033333"]
)
def test_microseconds_are_kept(read, stamp):
    assert read(signals(stamp)).sample_times.tolist() == [T0 + 33_333]


@pytest.mark.parametrize(
    ("title", "cell", "source"),
    [
        ("time", "1.5", ""),
        ("time", "1,500", "decimal: ','"),
        ("time (s)", "1.5", ""),
        ("time [ms]", "1500", ""),
        ("time (µs)", "1500000", ""),
        ("time (ns)", "1500000000", ""),
        ("time (min)", "0.025", ""),
    ],
)
def test_elapsed_time_counts_from_the_start_in_its_unit(read, title, cell, source):
    reading = read(signals(cell, title=title), source, start=T0)
    assert reading.sample_times.tolist() == [T0 + 1_500_000]


def test_elapsed_time_needs_a_start(refusal):
    message = refusal(signals("0", "0.05"))
    assert "line 2" in message
    assert "--start" in message


def test_a_spreadsheets_day_count_is_not_taken_for_seconds(read, refusal):
    stamps = "46082.0000000", "46082.0000116", "46082.0000231"
    assert "'time (s)'" in refusal(signals(*stamps), start=T0)
    assert read(signals(*stamps, title="time (s)"), start=T0).sample_times[0] == T0 + 46082 * SECOND
    assert read(signals("46082", "46082.05"), start=T0).sample_times[0] == T0 + 46082 * SECOND
