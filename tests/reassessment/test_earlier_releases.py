"""The stores of tests/formats have no cycles, and are used as far as they go.

They hold the first 850 s of STRESS at A. `deployed/test_formats.py` describes the rest.
"""

import json
import lzma
from pathlib import Path

import numpy as np
import pytest

from reassessing import damages, farm_with, reasons, reassess
from support import T0, reference_damage, ring_strain, run, table, windtwin, write
from windtwin.core.time import WINDOW, iso

FORMATS = sorted((Path(__file__).parents[1] / "formats").iterdir())
STRAIN, STRESS = ring_strain(3, 6000)


@pytest.fixture(params=FORMATS, ids=lambda path: path.name)
def stored(request):
    return request.param


@pytest.fixture
def store(stored, tmp_path):
    database = lzma.decompress((stored / "windtwin.sqlite.xz").read_bytes())
    return write(tmp_path / "store/windtwin.sqlite", database).parent


def with_weld(stored, folder, keys):
    text = (stored / "farm.yaml").read_text()
    return farm_with(folder, "wall_mm: 25", f"wall_mm: 25, {keys}", text)


def strain(path, first, end, step=0):
    columns = STRAIN | {"E": STRAIN["E"] + step}
    return write(path, table(T0 + 200_000 * np.arange(6000), "A", columns)[first:end].write_csv())


def test_under_its_own_farm_file_nothing_is_lost_and_it_goes_on(stored, store, tmp_path):
    before = json.loads((stored / "status.json").read_text())
    for _ in range(2):
        status = reassess(stored / "farm.yaml", store)
        assert damages(status, "measured") == pytest.approx(damages(before, "measured"), rel=1e-12)
        for id_, turbine in before["turbines"].items():
            assert status["turbines"][id_]["windows"] == turbine["windows"]
            for name, weld in turbine["welds"].items():
                found = status["turbines"][id_]["welds"][name]["seconds"]
                assert found == pytest.approx(weld["seconds"])
    assert status["rejected"] == before["rejected"]
    assert windtwin("verify", store).code == 0
    later = strain(tmp_path / "later.csv", 4000, 6000, 400 * (stored.name != "1"))
    found = damages(run(stored / "farm.yaml", [later], store), "measured")[0]
    assert found == pytest.approx(reference_damage(STRESS), rel=1e-9)


def test_another_scf_is_read_from_the_four_stress_scales_and_said_to_be(stored, store, tmp_path):
    status = reassess(with_weld(stored, tmp_path, "scf: 1.2"), store)
    wanted = reference_damage(1.2 * STRESS[:4250])
    assert damages(status, "measured")[0] == pytest.approx(wanted, rel=0.02)
    (note,) = (each for each in status["reassessment"]["approximated"] if each["weld"] == "base")
    assert (note["start"], note["end"]) == (iso(T0), iso(T0 + 2 * WINDOW))
    assert "An earlier release kept no cycles" in note["reason"]


def test_other_slopes_are_called_uncertain_until_the_files_come_again(stored, store, tmp_path):
    farm = with_weld(stored, tmp_path, "curve: dnv-2016/D/free-corrosion")
    assert "the curve has other slopes" in reasons(reassess(farm, store))
    asked = "--turbine", "A", "--weld", "base", "--heading", 0, "--json"
    missing = windtwin("cycles", "--store", store, *asked).json
    assert not missing["bins"]
    assert f"Cycles from {iso(T0)} until {iso(T0 + 2 * WINDOW)} are missing" in missing["notes"][0]
    signals = strain(tmp_path / "all.csv", 0, 6000)
    status, fresh = (
        reassess(farm, store, signals, "--replace"),
        run(farm, [signals], tmp_path / "new"),
    )
    assert damages(status, "measured") == pytest.approx(damages(fresh, "measured"), rel=1e-9)
    assert "kept no cycles" not in reasons(status)
    assert windtwin("cycles", "--store", store, *asked).json["notes"] == []


def test_cycles_counted_after_the_upgrade_join_what_was_booked_before(stored, store, tmp_path):
    later = strain(tmp_path / "later.csv", 4000, 6000, 400 * (stored.name != "1"))
    before = run(stored / "farm.yaml", [later], store)
    status = reassess(stored / "farm.yaml", store)
    assert damages(status, "measured") == pytest.approx(damages(before, "measured"), rel=1e-9)
    status = reassess(with_weld(stored, tmp_path, "scf: 1.2"), store)
    assert damages(status, "measured")[0] == pytest.approx(reference_damage(1.2 * STRESS), rel=0.02)
    assert status["turbines"]["A"]["welds"]["base"]["seconds"]["measured"] == 1200
