import pytest

from support import write
from windtwin.core.errors import InputError
from windtwin.studies.design._rosco_table import read_rotor_table

TABLE = """\
# ----- Rotor performance tables -----

# Pitch angle vector, 3 entries - x axis (matrix columns) (deg)
-1.0   5.0   20.0
# TSR vector, 2 entries - y axis (matrix rows) (-)
3.0   9.5
# Wind speed vector - z axis (m/s)
11.4

# Power coefficient
0.1   0.2   0.3
0.4   0.5   0.6

#  Thrust coefficient
0.25   0.2   0.1
0.9   0.5   -1.5

# Torque coefficient
0.03   0.04   0.02
0.05   0.03   -0.2
"""


@pytest.mark.parametrize(
    "text",
    [
        TABLE,
        "My turbine\n" + TABLE.replace("   ", ",").replace("\n", ",,\r\n"),
        TABLE.replace("   ", ";").replace(".", ","),
        TABLE.replace("   ", "\t").replace(".", ",").encode("utf-16"),
    ],
)
def test_it_reads_the_same_however_it_was_saved(tmp_path, text):
    table = read_rotor_table(write(tmp_path / "rotor.txt", text))
    assert (table.pitches_deg.tolist(), table.ratios.tolist()) == ([-1, 5, 20], [3, 9.5])
    assert table.thrust.tolist() == [[0.25, 0.2, 0.1], [0.9, 0.5, -1.5]]
    assert table.torque[1].tolist() == [0.05, 0.03, -0.2]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("Thrust", "Drag", "no numbers under a line '# Thrust coefficient'"),
        ("-1.5", "NaN", "line 16: 'NaN' is not a number"),
        ("   -1.5", "", "line 16: there are 2 numbers"),
        ("0.05   0.03   -0.2\n", "", "ends after 1 rows"),
        ("5.0   20.0", "0.09   0.35", "line 4: .* degrees"),
        ("0.9 ", "9e9 ", "no coefficient"),
        ("Power", "Torque", "a second"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, old, new, words):
    with pytest.raises(InputError, match=words):
        read_rotor_table(write(tmp_path / "rotor.txt", TABLE.replace(old, new)))
