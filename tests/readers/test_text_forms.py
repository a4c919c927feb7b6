import codecs

import pytest

from support import FARM, SCADA, farm_in

HEADER, *ROWS = SCADA.splitlines()
TIMES = ["2026-03-01T00:00:00Z", "2026-03-01T00:10:00Z", "2026-03-13T13:20:00Z"]
GERMAN = SCADA.replace(",", ";").replace(".", ",")


def lines(*rows):
    return "\n".join(rows) + "\n"


def assert_is_the_sample(reading):
    assert reading.times == TIMES
    assert reading.column("turbine") == ["B"] * 3
    assert reading.column("wind_speed") == [8.5, 12.25, 15.5]
    assert reading.column("yaw") == [240, 250, 260]
    assert reading.column("power") == [1900.5, 4800.25, 5000.5]
    assert reading.lost == []


def powers(*cells, delimiter=";"):
    rows = [["time", "turbine", "wind_speed", "power"]]
    rows += [[f"2026-03-01T{hour:02}:00Z", "B", "8", cell] for hour, cell in enumerate(cells)]
    return lines(*map(delimiter.join, rows))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_are_told_from_the_content(read, encoding):
    text = SCADA.replace("yaw", "Gondel Ø (°)")
    assert_is_the_sample(read(text.encode(encoding), "columns: {yaw: Gondel Ø}"))


FORMS = {
    "big-endian mark": codecs.BOM_UTF16_BE + SCADA.encode("utf-16-be"),
    "windows line ends": SCADA.replace("\n", "\r\n"),
    "old mac line ends": SCADA.replace("\n", "\r"),
    "doubled line ends": SCADA.replace("\n", "\r\r\n"),
    "no last line end": SCADA.rstrip(),
    "padded end": SCADA + "\x1a" + "\0" * 600,
    "semicolons": SCADA.replace(",", ";"),
    "tabs": SCADA.replace(",", "\t"),
    "bars": SCADA.replace(",", "|"),
    "aligned": SCADA.replace(",", "   "),
    "spaces round cells": SCADA.replace(",", " , "),
    "trailing delimiter": SCADA.replace("\n", ",\n"),
    "decimal commas": GERMAN,
    "quoted decimal commas": lines(*('"' + r.replace(";", '","') + '"' for r in GERMAN.split())),
    "titles": "Export, of 2026-03-14\nturbine,B\n\n" + SCADA,
    "delimiter hint": "sep=;\n" + GERMAN,
    "commented header": "# A note\n# " + SCADA.replace("time", "Date and time"),
    "comments and empty rows": lines(HEADER, ROWS[0], "# checked", ",,,,,", "", *ROWS[1:]),
    "code fence": "```csv\n" + SCADA + "```\n",
    "loose names": SCADA.replace("wind_speed", "Wind Speed").replace("time", "TIMESTAMP"),
    "joined files": lines(HEADER, ROWS[0], "\ufeff" + HEADER, *ROWS[1:]),
    "joined with units": "".join(lines(HEADER, ",,m/s,m/s,deg,kW", row) for row in ROWS),
    "line break in a cell": lines(HEADER + ",remark", *(row + ',"a,\nb"' for row in ROWS)),
    "line break after each value": lines(
        HEADER, *(",".join(f'"{cell}\n"' for cell in row.split(",")) for row in ROWS)
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_forms_of_one_table_read_alike(read, any_chunks, form):
    assert_is_the_sample(read(FORMS[form]))


@pytest.mark.parametrize(
    "cell", ["1.900,5", "1,900.5", "1 900,5", "1\u202f900,5", "1'900.5", "1,9005E3", "+1900.5"]
)
def test_thousands_marks_are_dropped(read, cell):
    assert read(powers(cell, delimiter="\t")).column("power") == [1900.5]


def test_other_cells_tell_what_a_mark_means(read):
    assert read(powers("1.900", "2,5")).column("power") == [1900, 2.5]
    assert read(powers("1,900", "2.5")).column("power") == [1900, 2.5]
    assert read(powers("1,900", "\u22122,5")).column("power") == [1.9, -2.5]
    assert read(powers("1,900", "1 200.5")).column("power") == [1900, 1200.5]


def test_a_comma_that_may_mean_either_needs_the_setting(read, refusal):
    text = powers("1,900", delimiter="\t")
    assert "'1,900'" in refusal(text)
    assert "'decimal'" in refusal(text)
    assert read(text, "decimal: ','").column("power") == [1.9]
    assert read(text, "decimal: '.'").column("power") == [1900]


def test_points_among_decimal_commas_are_not_taken_for_thousands(refusal):
    message = refusal(powers("2,5", "3,5", "4.5", "1.900"))
    assert "'1.900'" in message
    assert "one decimal mark" in message


@pytest.mark.parametrize("word", ["", "NaN", "NA", "n/a", "#N/A", "null", "-", "MM"])
def test_words_for_missing_leave_a_value_out_quietly(read, word):
    reading = read(powers(word, "5"))
    assert (reading.column("power"), reading.lost) == ([None, 5], [])


@pytest.mark.parametrize("cell", ["#DIV/0!", "about 5", "5 kW", "1.2.3", "(5)", "inf", "99999"])
def test_a_bad_value_costs_only_itself_and_is_reported(read, cell):
    reading = read(powers("5", cell))
    assert reading.column("power") == [5, None]
    assert [(lost.kind, lost.line) for lost in reading.lost] == [("value", 3)]


@pytest.mark.parametrize("cell", ['"1\n2"', '"1\n200"'])
def test_two_numbers_on_two_lines_of_a_cell_are_not_joined(read, any_chunks, cell):
    reading = read(powers("5", cell, '"7\n"'))
    assert reading.column("power") == [5, None, 7]
    assert [(lost.kind, lost.line) for lost in reading.lost] == [("value", 3)]


def test_broken_rows_are_rejected_with_their_line(read, any_chunks):
    short, shifted = ROWS[0][:-9], ROWS[0].replace("8.5", "8,5")
    reading = read(lines("A title", HEADER, ROWS[0], short, "", shifted, *ROWS[1:]))
    assert reading.times == TIMES
    assert reading.lost_lines == [4, 6]


def test_a_stray_quote_does_not_swallow_later_rows(read, any_chunks):
    reading = read(lines(HEADER, ROWS[0].replace("8.5", '"8.5'), *ROWS[1:]))
    assert (reading.times, reading.lost_lines) == (TIMES[1:], [2])


@pytest.mark.parametrize("padding", ["", "\0" * 50])
@pytest.mark.parametrize(("whole", "cut"), [("1900.50", "19"), ("1.9005e+03", "1.9005e+0")])
def test_a_file_that_ends_within_a_number_loses_that_row(read, any_chunks, whole, cut, padding):
    reading = read(powers(*[whole] * 12, cut).rstrip() + padding)
    assert (reading.column("power"), reading.lost_lines) == ([1900.5] * 12, [14])


def test_a_whole_last_number_is_kept(read):
    assert read(powers(*["1900.50"] * 12, "19")).column("power")[-1] == 19
    assert read(powers(*["1900.5", "2.25"] * 6, "19").rstrip()).column("power")[-1] == 19


@pytest.mark.parametrize(
    "second", ["time,turbine,wind_speed,wind_speed_std,power,yaw", HEADER + " (MW)"]
)
def test_joined_files_with_different_headers_are_refused(refusal, any_chunks, second):
    message = refusal(lines(HEADER, ROWS[0], second, ROWS[1]))
    assert "line 3" in message
    assert "second header" in message


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (b'""\n\n', "is empty"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not text"),
        (b"x" * 200_000, "a line of over"),
    ],
    ids=["empty", "empty cell", "picture", "one long line"],
)
def test_what_is_not_a_table_is_refused_by_name(refusal, content, cause):
    assert cause in refusal(content)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_farm_file_is_decoded_like_data(tmp_path, encoding):
    text = FARM.replace("test", "Nørre").replace("id: B", "id: 010").replace("\n", "\r\n")
    farm = farm_in(tmp_path, text.encode(encoding))
    assert (farm.name, list(farm.assets)) == ("Nørre", ["A", "010"])
