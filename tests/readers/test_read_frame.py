"""`read_frame`: the right values from every format, and to the twin what the file gives."""

import re
from datetime import UTC, datetime, timedelta

import numpy as np
import polars as pl
import pytest
from nptdms import ChannelObject, TdmsWriter
from polars.testing import assert_frame_equal

from benchmarks.readers import PACKED, START, WRITERS, record, write_tdms, zipped
from readers.test_exports import TITLED, TOA5
from readers.test_workbooks import by_openpyxl
from support import FARM, SCADA, T0, write
from windtwin import read_frame
from windtwin.core.errors import InputError
from windtwin.io._readers import numeric

AT = "2026-03-01T00:00Z"
MARCH = datetime(2026, 3, 1, tzinfo=UTC)
MEANS = TOA5.format(name="Wind_Speed_Avg", unit="meters/second", kind="Avg", second="20:00")


@pytest.fixture
def records(shared):
    return shared / "records"


@pytest.fixture
def frame(save):
    """A file's columns as lists."""
    return lambda content, **options: read_frame(save(content), **options).to_dict(as_series=False)


@pytest.mark.parametrize("form", WRITERS | PACKED)
def test_every_format_gives_the_record_that_was_written(tmp_path, form):
    known = record(120)
    found = read_frame(str((WRITERS | PACKED)[form](tmp_path / "run", known)))
    if "tdms" in form:
        assert found.schema["time"] == pl.Datetime("us", "UTC")
        found = found.with_columns((pl.col("time").dt.epoch("us") - START) / 1e6)
    assert found.columns[0] in ("time", "Time", "Time (s)")
    assert_frame_equal(found.rename({found.columns[0]: "Time"}), known, rel_tol=0, abs_tol=1e-9)


def test_openfast_keeps_its_units_and_its_seconds(records):
    files = records / "simulator-files"
    text, binary = (read_frame(files / f"AOC_WSt.{ending}") for ending in ("out", "outb"))
    assert (text.to_numpy() == np.loadtxt(files / "AOC_WSt.out", skiprows=8)).all()
    assert_frame_equal(binary, text, rel_tol=5.1e-4)  # The text has four digits.
    for name in ("TwrBsMyt", "TwrBsMyt (kN·m)"):
        moment = read_frame(files / "Test1.outb", columns=name)
        assert moment.schema == {"Time (s)": pl.Float64, "TwrBsMyt (kN·m)": pl.Float64}


def test_hawc2_channels_of_one_name_are_numbered(records):
    files = records / "simulator-files"
    found = read_frame(files / "Hawc2ascii.sel")
    assert (found.to_numpy() == np.loadtxt(files / "Hawc2ascii.dat")).all()
    chosen = read_frame(files / "Hawc2bin.dat", columns=["3"])
    assert chosen.columns == ["Time (s)", "WSP gl. coo.,Vy #3 (m/s)"]
    step = chosen[:, 1].abs().max() / 32_000  # Of the binary file's 16-bit integers.
    assert_frame_equal(chosen, found[chosen.columns], abs_tol=step)


def test_a_campbell_mast(records):
    path = records / "met-mast/campbell_scientific_demo_data.head.csv"
    found = read_frame(path, timezone="UTC+01:00")
    assert found["time (end)", "Site"].row(0) == (
        datetime(2016, 1, 9, 14, 30, tzinfo=UTC),
        "demo_mast",
    )
    known = np.loadtxt(path, delimiter=",", skiprows=4, usecols=4, encoding="utf-8")
    assert (found["Spd80mN (Metres/Second)"].to_numpy() == known).all()


def test_a_greenbyte_export_names_its_turbine_and_its_zone(records):
    found = read_frame(records / "kelmarsh/greenbyte-export.csv")
    assert found.columns[:3] == ["time", "turbine_name", "Power (kW)"]
    first = datetime(2016, 2, 23, 17, 30, tzinfo=UTC), "Kelmarsh 2", -1.15, 2.27, None
    assert found.row(0)[:5] == first


def test_a_buoys_nines_are_null_but_not_a_direction_of_99(records):
    known = np.loadtxt(path := records / "waves/46097h201908qc.txt")
    found = read_frame(path, columns=["WDIR", "WVHT"])
    assert found["time"].to_list() == [datetime(*r, tzinfo=UTC) for r in known[:, :5].astype(int)]
    assert 99 in known[:, 5]
    assert found["WDIR (degT)"].to_list() == [None if v == 999 else v for v in known[:, 5]]
    assert found["WVHT (m)"].to_list() == [None if v == 99 else v for v in known[:, 8]]


@pytest.mark.parametrize(
    "name", ["oc3/scada.csv", "oc3/openfast/cases.csv", "la-haute-borne/la-haute-borne-2014.csv"]
)
@pytest.mark.slow
def test_plain_files_read_as_polars_reads_them(records, name):
    known = pl.read_csv(records / name, try_parse_dates=True, infer_schema_length=None)
    known = known.rename({"Date_time": "time"}, strict=False).cast({pl.Int64: pl.Float64})
    assert_frame_equal(read_frame(records / name), known, check_column_order=False, rel_tol=0)


def test_a_sheet_or_a_member_by_its_path_or_by_its_columns(tmp_path):
    rows = [["date", "time", "turbine", "N"], [datetime(2026, 3, 1), "01:00", "01", 1.25]]
    book = by_openpyxl(tmp_path / "book.xlsx", {"A": rows, "B": [["E"], [2]]})
    assert read_frame(book / "A", timezone="Europe/Berlin").rows() == [(MARCH, "01", 1.25)]
    archive = zipped(write(tmp_path / "a.csv", SCADA), write(tmp_path / "b.csv", "E\n3\n"))
    assert read_frame(archive / "b.csv").rows() == read_frame(archive, columns="E").rows() == [(3,)]
    for path in (book, archive):
        with pytest.raises(InputError, match="several tables"):
            read_frame(path)


def test_text_and_identifiers_stay_as_they_are(frame, any_chunks):
    text = "turbine,status,code,note,yaw,n\n1,0,7,none,045,1\n2,3,007,,n/a,\n3,3,8,iced,100,-\n"
    assert frame(text) == {
        "turbine": ["1", "2", "3"],
        "status": ["0", "3", "3"],
        "code": ["7", "007", "8"],
        "note": ["none", None, "iced"],
        "yaw": [45, None, 100],
        "n": [1, None, None],
    }


def test_parquets_own_types(save):
    stored = {"turbine": [7], "n": pl.Series([2], dtype=pl.Int8), "x": [np.nan], "on": [True]}
    found = read_frame(save(pl.DataFrame({"Timestamp": [T0 // 1000], **stored})))
    assert found.dtypes[1:] == [pl.String, pl.Float64, pl.Float64, pl.Boolean]
    assert found.rows() == [(MARCH, "7", 2, None, True)]


def test_the_time_and_the_turbine_come_along_with_chosen_columns(frame):
    assert list(frame(SCADA, columns=["power", "time", "yaw"])) == [
        *("time", "turbine", "power", "yaw")
    ]


def test_stamps_under_an_unknown_title_keep_it(frame):
    found = frame("Zeit;Wind\n01.03.2026 01:00;8,5\n", timezone="Europe/Berlin")
    assert found == {"Zeit": [MARCH], "Wind": [8.5]}


def test_a_stop_may_have_no_end(frame):
    assert frame(f"start,end\n{AT},-\n") == {"start": [MARCH], "end": [None]}


def test_turbines_pass_through_the_repeated_hour_apart(frame):
    rows = [f"2025-10-26 02:{m},{name},8" for name in "AB" for m in ("30", "00", "30")]
    times = frame("time,turbine,x\n" + "\n".join(rows), timezone="Europe/Berlin")["time"]
    first = datetime(2025, 10, 26, 0, 30, tzinfo=UTC)
    assert times == [first + timedelta(minutes=m) for m in (0, 30, 60)] * 2


@pytest.mark.parametrize(
    "text",
    [
        "case,M,F\nu8,1.5,2\nu9,3,4\n",
        "Load report\nMade,2026-03-01,\n\ncase,M,F\nu8,1.5,2\nu9,3,4\n",
        "sep=;\nRun;Loads;Loads\ncase;M;F\n-;-;-\nu8;1,5;2\nu9;3;4\n",
        "case  M  F\nu8  1.5  2\nu9  3  4\n",
    ],
)
def test_a_header_of_unknown_names_is_found_by_its_shape(frame, text):
    assert frame(text) == {"case": ["u8", "u9"], "M": [1.5, 3], "F": [2, 4]}


def test_empty_rows_are_gaps_within_a_table_and_nothing_at_its_end(frame):
    assert frame("U,Hs\n8,1\n,\n9,2\n,\n,\n") == {"U": [8, None, 9], "Hs": [1, None, 2]}


def test_no_first_row_is_taken_for_the_header(frame):
    assert frame("M,F\nNaN,2\n3,4\n") == {"M": [None, 3], "F": [2, 4]}
    assert frame("1,2\n,\n3,4\n") == {"column #1": [1, None, 3], "column #2": [2, None, 4]}
    assert frame("time,M\n") == {"time": [], "M": []}


def test_columns_of_one_title_are_all_kept(frame):
    assert frame("time (s),M (Nm),M (Nm)\n0,1,2\n") == {
        "time (s)": [0],
        "M #2 (Nm)": [1],
        "M #3 (Nm)": [2],
    }


@pytest.mark.parametrize(
    ("text", "options", "known"),
    [
        ("time,x\n2026-03-01 01:00,1\n", {"timezone": "Europe/Paris"}, [[MARCH], [1]]),
        ("time,x\n01/03/2026 00:00Z,1\n", {"day_first": True}, [[MARCH], [1]]),
        ("time,x\n03/01/2026 00:00Z,1\n", {"day_first": False}, [[MARCH], [1]]),
        (f"time\tx\n{AT}\t1,900\n", {"decimal": ","}, [[MARCH], [1.9]]),
        (f"time\tx\n{AT}\t1,900\n", {"decimal": "."}, [[MARCH], [1900]]),
    ],
)
def test_what_is_ambiguous_asks_for_its_argument(frame, text, options, known):
    with pytest.raises(InputError, match=f"{next(iter(options))}=") as raised:
        frame(text)
    assert not re.search("farm file|sources", str(raised.value))
    assert list(frame(text, **options).values()) == known


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("x,y\n1,2\n3\n5,6\n", {}, "line 3: '3' is cut short"),
        ("x,y\n1,2\n3,4,5\n", {}, "line 3: '3,4,5'"),
        ("x,y\noops,2\n3,4\n5,6\n", {}, "line 2: 'oops' under 'x' is not a number"),
        ("x (m),y\nERR,2\nERR,4\n5,6\n", {}, "line 2: 'ERR' under 'x (m)'"),
        ("x,y\n01,2\n02,4\nERR,6\n03,ERR\n", {}, "line 5: 'ERR' under 'y'"),
        (f"time,x\n{AT},1\n,2\n", {}, "line 3: '' is not a time"),
        ("time,x\n0,1\n1,2\nend,3\n", {}, "line 4: 'end'"),
        ("time,x\n2026-03-29 02:30,1\n", {"timezone": "Europe/Berlin"}, "line 2"),
        ("T01,1.5,2\nT02,3,4\n", {}, "Add a header"),
        (TITLED, {"timezone": "UTC"}, "the file says UTC+01:00 and timezone= says UTC"),
        (SCADA, {"columns": ["powr"]}, "Did you mean 'power'?"),
        (SCADA, {"columns": [1]}, "columns= takes titles"),
        (SCADA, {"timezone": "Mars"}, "timezone='Mars'"),
        (SCADA, {"day_first": "no"}, "day_first='no'"),
        (SCADA, {"decimal": ";"}, "decimal=';'"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(frame, any_chunks, text, options, cause):
    with pytest.raises(InputError, match=re.escape(cause)):
        frame(text, **options)


def test_too_large_a_table_is_refused_before_its_end(frame, monkeypatch):
    monkeypatch.setattr(numeric, "MOST_VALUES", 15)
    with pytest.raises(InputError, match="columns="):
        frame(SCADA + "a broken row\n")
    assert frame(SCADA, columns=["yaw"])["yaw"] == [240, 250, 260]


def test_a_cut_tdms_file_gives_its_samples_with_a_warning(tmp_path):
    path = write_tdms(tmp_path / "log", record(8)["Time", "SG0"], 4)
    with pytest.warns(UserWarning, match="cut short"):
        found = read_frame(write(path, path.read_bytes()[:-8]))
    assert found["SG0"].to_list() == record(8)["SG0"][:7].to_list()


def test_tdms_channels_keep_their_rates_and_units(tmp_path):
    timing = {"wf_start_time": np.datetime64(T0, "us"), "unit_string": "g"}
    channels = [
        ChannelObject("g", name, np.arange(count, dtype=float), timing | {"wf_increment": step})
        for name, count, step in (("fast", 3, 0.5), ("slow", 2, 1.0))
    ]
    with TdmsWriter(path := tmp_path / "log.tdms") as writer:
        writer.write_segment([*channels, ChannelObject("g", "setup", np.ones(1))])
    with pytest.raises(InputError, match=r"'g/setup'.*columns="):
        read_frame(path)
    found = read_frame(path, columns=["fast", "slow"]).drop("time").to_dict(as_series=False)
    assert found == {"fast (g)": [0, 1, 2], "slow (g)": [0, None, 1]}


@pytest.mark.parametrize(
    "text",
    [
        SCADA,
        TITLED,
        MEANS,
        f"Time stamps indicate the end of the time step.\nDate/Time,wind_speed\n{AT},8\n",
        f"time (end),wind_speed\n{AT},8\n",
        f"period_end,wind_speed\n{AT},8\n",
        "end_date,end_time,wind_speed\n2026-03-01,00:10,8\n",
        f"Start,End,wind_speed\n{AT},2026-03-01T00:10Z,8\n",
        f"time,wind_speed,power\n-,km/h,MW\n{AT},36,2\n",
        "year,month,day,hour,hs\n2026,03,01,00,1.5\n",
        "date,start,end,status\n2026-03-01,23:55,00:07,Stop\n2026-03-03,10:00,11:00,Warning\n",
        f"time,duration (min),status\n{AT},5,Stop\n",
    ],
)
def test_a_frame_gives_the_twin_what_its_file_gives(save, read, text):
    zone = None if text == TITLED else "UTC"
    known = read(text, f"timezone: {zone}" if zone else "", turbine="B")
    assert known.kept
    assert read(read_frame(save(text), timezone=zone), turbine="B").kept == known.kept


@pytest.mark.parametrize(
    "name", ["waves/46097.txt", "waves/46097h201908qc.txt", "kelmarsh/greenbyte-export.csv"]
)
def test_a_real_exports_frame_gives_the_twin_what_the_export_gives(records, read, name):
    options = {"turbine": "B", "farm": FARM.replace("2024-01-01", "2015-01-01")}
    known = read((records / name).read_bytes(), **options)
    found = read(read_frame(records / name), **options)
    assert known.kept
    assert (found.kept, len(found.lost)) == (known.kept, len(known.lost))


@pytest.mark.parametrize("form", ["tdms", "openfast", "hawc2-binary"])
def test_a_frame_of_signals_gives_the_twin_its_files_samples(tmp_path, read, form):
    path = WRITERS[form](tmp_path / "run", known := record(60).select("Time", N="SG0"))
    found = read(read_frame(path), turbine="A", start=T0)
    assert found.samples("N") == pytest.approx(known["N"].to_list())
    assert (found.sample_times == T0 + 20_000 * np.arange(1, 61)).all()
