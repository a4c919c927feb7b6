import pytest

from support import FARM, farm_in
from windtwin import InputError


def essence(farm):
    return farm.name, {name: (asset.basis, asset.position_m) for name, asset in farm.assets.items()}


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("wall_mm: 25", "wall_mm: 25,0"),
        ("elevation_m: 87.6", "elevation_m: 87,6"),
        ("elevation_m: -20", "Elevation m: \u221220"),
        ("2024-01-01", "1.1.2024"),
        ("2024-01-01", "2024/01/01"),
        ("2024-01-01", "1 January 2024"),
        ("nrel-5mw-oc3", "\u201cnrel-5mw-oc3\u201d"),
        ("name: ", "name:\xa0"),
        ("  - id", "  \u2013 id"),
        ("  ", "\t"),
        (FARM, f"```yaml\n{FARM}```\n"),
    ],
)
def test_a_farm_file_as_typed_reads_as_the_clean_one(tmp_path, old, new):
    assert essence(farm_in(tmp_path, FARM.replace(old, new))) == essence(farm_in(tmp_path))


@pytest.mark.parametrize("name", ["Nord\xa0See", "\u201cNordsee\u201d", "Ba\u0308ltic"])
def test_names_in_a_valid_file_stay_letter_by_letter(tmp_path, name):
    farm = farm_in(tmp_path, FARM.replace("test", name).replace("id: B", f"id: {name}"))
    assert (farm.name, list(farm.assets)) == (name, ["A", name])


def test_curly_quotes_do_not_keep_a_source_from_its_files(tmp_path):
    source = "sources:\n  - files: \u201c*.csv\u201d\n    columns: {Power: \u2018P\u2019}\n"
    assert farm_in(tmp_path, FARM + source).sources[0].columns == {"power": "P"}


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("wall_mm: 25", "wall_mm: 25, scf: 1,125", "Write 1.125 or 1125"),
        ("id: B", "{id: B, position_m: [0,5, 300]}", "Write 0.5"),
        ("name: test", "name: t\nsources: [{files: x, missing: [-999,9]}]", "Write -999.9"),
        ("2024-01-01", "13/01/24", "Write 2024-01-13, if that is meant"),
    ],
)
def test_what_may_mean_two_things_is_refused(tmp_path, old, new, words):
    with pytest.raises(InputError, match=f"line .*{words}"):
        farm_in(tmp_path, FARM.replace(old, new))
