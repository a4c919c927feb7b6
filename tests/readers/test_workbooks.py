"""xlsx, against workbooks that openpyxl and XlsxWriter wrote."""

import zipfile
from datetime import date, datetime, time, timedelta

import numpy as np
import openpyxl
import pytest
import xlsxwriter
from openpyxl.utils.datetime import MAC_EPOCH

from readers.whole import count, refusal_of, samples
from support import SCADA, T0, write

HEADER = ["time", "turbine", "wind_speed", "wind_speed_std", "yaw", "power"]
ROWS = [
    [datetime(2026, 3, 1), "B", 8.5, 1.25, 240, 1900.5],
    [datetime(2026, 3, 1, 0, 10), "B", 12.25, 1.5, 250, 4800.25],
    [datetime(2026, 3, 13, 13, 20), "B", 15.5, 2.5, 260, 5000.5],
]


def by_openpyxl(path, sheets, from_1904=False, hidden=()):
    book = openpyxl.Workbook()
    book.epoch = MAC_EPOCH if from_1904 else book.epoch
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def by_xlsxwriter(path, sheets, from_1904=False, **options):
    options |= {"date_1904": from_1904, "default_date_format": "dd/mm/yy hh:mm"}
    with xlsxwriter.Workbook(path, options) as book:
        for name, rows in sheets.items():
            sheet = book.add_worksheet(name)
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
    return path


def with_inline_text(path, sheets, from_1904=False):
    return by_xlsxwriter(path, sheets, from_1904, constant_memory=True)


@pytest.fixture(params=[by_openpyxl, by_xlsxwriter, with_inline_text])
def book(request, tmp_path):
    return lambda rows, **options: request.param(tmp_path / "book.xlsx", {"S": rows}, **options)


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_sheet_gives_the_rows_of_the_clean_file(book, read, from_1904):
    rows = [["Export; March, 2026"], [], HEADER, ROWS[0], [], [*ROWS[1], None, "checked"], ROWS[2]]
    reading = read(book(rows, from_1904=from_1904).read_bytes(), "timezone: UTC")
    assert (reading.kept, reading.lost) == (read(SCADA).kept, [])


def test_dates_have_no_zone_of_their_own(book, refusal):
    assert "row 2" in (message := refusal(book([HEADER, *ROWS]).read_bytes()))
    assert "timezone" in message


def test_a_date_and_a_time_of_day_in_two_columns(book, read):
    rows = [["date", *HEADER], *([date(2026, 3, r[0].day), r[0].time(), *r[1:]] for r in ROWS)]
    assert rows[1][1] == time(0)
    assert read(book(rows).read_bytes(), "timezone: UTC").kept == read(SCADA).kept


def test_numbers_keep_their_digits_and_stamps_their_milliseconds(book):
    rng = np.random.default_rng(1)
    values = rng.normal(size=300) * 10.0 ** rng.integers(-20, 20, 300)
    stamps = [datetime(2026, 3, 1) + timedelta(milliseconds=20 * row) for row in range(300)]
    found, times = samples(book([["time", "N"], *zip(stamps, values, strict=True)]), "N")
    assert found == pytest.approx(values, rel=1e-15, abs=0)
    assert (times == T0 + 20_000 * np.arange(300)).all()


def test_decimal_commas_in_text_cells_do_not_change_the_numbers(book):
    path = book([["N"], ["2,5"], [1.234], ["3,5"], [-0.05]])
    assert samples(path, "N", timed=False)[0].tolist() == [2.5, 1.234, 3.5, -0.05]


def test_an_empty_cell_keeps_its_samples_place(book):
    counted = count(book([["N"], [0], [10], [], [0], [10], [0]]), "N", "--rate", 1).json
    assert (counted["missing"], counted["sum_range_power"]) == (1, 2e4)


def test_a_formula_without_a_result_is_not_taken_for_zero(book):
    message = refusal_of(book([["N"], [5], ["=A2*2"], [7]]), "N", "--rate", 1)
    assert "row 3: the formula under 'N' was never calculated" in message


def test_a_formulas_stored_result_is_read(tmp_path):
    with xlsxwriter.Workbook(path := tmp_path / "book.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["N", 5])
        sheet.write_formula(2, 0, "=A2*2", None, 10)
    assert samples(path, "N", timed=False)[0].tolist() == [5, 10]


def test_the_sheet_with_the_channel_is_found_or_must_be_named(tmp_path):
    sheets = {"Notes": [["Exported on Monday"]], "Old": [["E"], [9]]}
    sheets |= {"T1": [["N", "E"], [1, 2]], "T2": [["N", "S"], [3, 4]]}
    path = by_openpyxl(tmp_path / "book.xlsx", sheets, hidden=["Old"])
    assert samples(path, "E", timed=False)[0].tolist() == [2]
    assert samples(path / "T2", "N", timed=False)[0].tolist() == [3]
    assert samples(path / "Old", "E", timed=False)[0].tolist() == [9]
    assert "several tables" in refusal_of(path, "N")
    assert "is not in" in refusal_of(path / "T3", "N")


def test_other_office_files_are_refused_with_the_mend(tmp_path):
    old = write(tmp_path / "book.xls", bytes.fromhex("d0cf11e0a1b11ae1") + bytes(600))
    with zipfile.ZipFile(other := tmp_path / "book.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
    assert all("xlsx" in refusal_of(path, "N") for path in (old, other))
