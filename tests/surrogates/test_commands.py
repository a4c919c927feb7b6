import json
import re
import shlex
import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from sklearn.model_selection import KFold

from support import windtwin, write
from validation import surrogates as known
from windtwin.core.errors import InputError
from windtwin.surrogates import fitting
from windtwin.surrogates import model as model_file
from windtwin.surrogates.model import read_surrogate

TITLES = ["U [m/s]", "SigmaU [m/s]", "Hs [m]", "Ch 17 Tower Mx[kNm] SeqM3", "Blade, flap"]
HEADER = "U,SigmaU,Hs\n"
#: RMS errors this close differ by chance, as the fit itself takes them to.
AS_GOOD = 0.03


def tower(u, sigma, hs):
    return 1000 * sigma * np.exp(np.sin(u / 4) / 3 + hs / 10)


def runs(rows=60):
    rng = np.random.default_rng(0)
    u, hs = rng.uniform(4, 25, rows), rng.uniform(0.5, 5, rows)
    sigma = 0.12 * u + rng.uniform(0.4, 0.8, rows)
    loads = tower(u, sigma, hs) * np.exp(0.02 * rng.normal(size=rows)), u * sigma
    return pl.DataFrame(dict(zip(TITLES, [u, sigma, hs, *loads], strict=True)))


def fit(table, *options, inputs="U,SigmaU,Hs", outputs="Tower", method="quadratic"):
    out = table.with_suffix(".json")
    columns = "--inputs", inputs, "--outputs", outputs
    return windtwin("surrogate", "fit", table, *columns, "--out", out, "--method", method, *options)


def predict(model, folder, text, *options):
    table = write(folder / "site.csv", text)
    return windtwin("surrogate", "predict", model, table, "--out", folder / "out.csv", *options)


def saved(folder, frame):
    return write(folder / "runs.csv", frame.write_csv())


@pytest.fixture(scope="module", autouse=True)
def rough_indices():
    """Their accuracy is tested with the methods."""
    with patch.object(fitting, "_SOBOL_PAIRS", 1):
        yield


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    table = saved(tmp_path_factory.mktemp("surrogate"), runs())
    assert fit(table, outputs="Tower,Blade, flap", method="kriging").code == 0
    return table.with_suffix(".json")


@pytest.mark.slow
def test_the_manuals_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    saved(tmp_path, runs().rename({"Blade, flap": "Blade"}))
    write(tmp_path / "site.csv", HEADER + "10,1.8,2\n20,3,3\n")
    manual = (Path(__file__).parents[2] / "docs/reference/studies/surrogates.md").read_text()
    lines = re.findall(r"^windtwin (surrogate .*)", manual, re.M)
    outcomes = [windtwin(*shlex.split(line)) for line in lines]
    assert [outcome.code for outcome in outcomes] == [0, 0, 0]
    assert all(word in outcomes[0].out for word in (*fitting.METHODS, "depend on each other"))
    means, equivalent = (pl.read_csv(name) for name in ("means.csv", "equivalent.csv"))
    assert means.columns == ["Tower", "Blade"]
    assert means["Tower"].to_list() == pytest.approx([tower(10, 1.8, 2), tower(20, 3, 3)], rel=0.04)
    assert means["Blade"].to_list() == pytest.approx([18, 60], rel=1e-3)
    assert (equivalent["Tower"] > means["Tower"]).all()


@pytest.mark.slow
def test_on_hawc2_runs_it_matches_a_gaussian_process_and_the_lifetime_load(shared, tmp_path):
    table = known.load_database(shared / "records")
    title, inputs = table.columns[10], table.columns[1:8]
    train, rest = table[:1200], table[1200:]
    path = saved(tmp_path, train)
    report = fit(path, "--json", inputs=",".join(inputs), outputs=title, method="best").json
    assert predict(path.with_suffix(".json"), tmp_path, rest.write_csv()).code == 0
    found, true = pl.read_csv(tmp_path / "out.csv")[title].to_numpy(), rest[title].to_numpy()
    points, asked = train[inputs].to_numpy(), rest[inputs].to_numpy()
    peer = known.reference(points, train[title].to_numpy(), asked, tuning_rows=300)
    assert known.rms_error(found, true) < (1 + AS_GOOD) * known.rms_error(peer, true)
    assert abs(known.lifetime_error(found, true, 3)) < 0.02
    (output,) = report["outputs"]
    assert (output["unit"], report["inputs_dependent"]) == ("kNm", True)
    # The stated error is the peer's when that is cross-validated on the same runs.
    dels, left_out = train[title].to_numpy(), np.empty(len(train))
    for known_rows, rows in KFold(fitting.FOLDS).split(points):
        left_out[rows] = known.reference(points[known_rows], dels[known_rows], points[rows], 300)
    stated = output["normalised_rms_error"]["value"]
    assert stated == pytest.approx(known.rms_error(left_out, dels), rel=AS_GOOD)
    assert abs(output["lifetime_del_errors"][0]["at_slope"]["value"]) < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("method", fitting.METHODS)
def test_a_rows_result_does_not_depend_on_its_batch(method, tmp_path):
    frame = runs(20).with_columns(Signed=pl.col("U [m/s]").sin())
    fit(saved(tmp_path, frame), outputs="Tower,Signed", method=method)
    surrogate = read_surrogate(tmp_path / "runs.json")
    points = np.random.default_rng(1).uniform(0, [27, 4, 6], (1100, 3))
    for output in (0, 1):
        whole = surrogate.predict(np.asfortranarray(points), output, 4)
        parts = [surrogate.predict(part, output, 4) for part in np.split(points, [0, 1, 2, 9, 40])]
        assert whole.tobytes() == np.concatenate(parts).tobytes()
        assert np.isfinite(whole).all()
        assert surrogate.outputs[output].method == method


def test_the_order_of_the_rows_does_not_change_the_model(tmp_path):
    models = []
    for frame in (runs(30), runs(30).reverse(), runs(31)):
        fit(saved(tmp_path, frame))
        models.append(read_surrogate(tmp_path / "runs.json"))
    assert models[0] == models[1] != models[2]
    assert len(set(models)) == 2


@pytest.mark.slow
def test_reading_and_predicting_import_nothing_heavy(model):
    code = (
        "import sys, pathlib; from windtwin.surrogates.model import read_surrogate;"
        "read_surrogate(pathlib.Path(sys.argv[1])).predict([[10, 1.8, 2]], 0, 3);"
        "sys.exit(bool({'sklearn', 'polars', 'plotly'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code, model], check=True)


@pytest.mark.slow
def test_each_row_keeps_its_place_and_doubtful_ones_are_named(model, tmp_path):
    text = "Hs,U,SigmaU\n2,10,1.8\n2,,1.8\n2,40,3\n2,22,1.2\n,,\n3,20,3\n"
    outcome = predict(model, tmp_path, text, "--json")
    found = [outcome.json[key]["lines"] for key in ("with_gaps", "outside_range", "far_from_rows")]
    assert found == [[3], [4], [5]]
    assert "'U' is outside the training range" in outcome.err
    written = pl.read_csv(tmp_path / "out.csv")["Blade, flap"].to_list()
    assert written[::4] == pytest.approx([18, 60], rel=1e-3)
    assert written[1] is None
    assert outcome.json["after_skipped_lines"]["lines"] == [7]


def test_gaps_constant_inputs_and_large_tables_are_told_of(tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "MOST_POINTS", 50)
    frame = runs().with_columns(Air=1.225)
    frame[3, TITLES[3]] = frame[7, TITLES[0]] = None
    document = fit(saved(tmp_path, frame), "--json", inputs="U,SigmaU,Hs,Air", method="pce").json
    assert document["rows"]["with_gaps"]["lines"] == [5, 9]
    assert document["points"] == {"distinct": 58, "used": 50}
    assert document["outputs"][0]["sobol"]["Air"]["total"]["value"] == 0
    assert len(document["warnings"]) == 3


@pytest.mark.parametrize("method", fitting.METHODS)
def test_awkward_outputs_give_finite_figures(method, tmp_path):
    u = pl.col("U [m/s]")
    awkward = {"once": (u == u.max()) * 1.0, "line": 2 * u - 1e9, "wide": (-3 * u).exp()}
    table = saved(tmp_path, runs(12).with_columns(**awkward, flag=(u > 10) * 1.0))
    document = fit(table, "--json", inputs="U,flag", outputs=",".join(awkward), method=method).json
    assert any("The fit of 'once' is poor" in warning for warning in document["warnings"])


def test_indices_are_doubted_where_the_copula_misses_the_dependence(tmp_path):
    rng = np.random.default_rng(2)
    angle, radius = rng.uniform(0, 2 * np.pi, 200), rng.uniform(0.9, 1, 200)
    ring = pl.DataFrame({"a": radius * np.cos(angle), "b": radius * np.sin(angle), "y": radius**2})
    (warning,) = fit(saved(tmp_path, ring), "--json", inputs="a,b", outputs="y").json["warnings"]
    assert "Do not rely on the Sobol indices of 'y'" in warning


def test_a_signed_output_has_no_normalised_error_and_no_slope(tmp_path):
    table = saved(tmp_path, runs().with_columns((pl.col("U [m/s]") - 12).alias("=Y")))
    (output,) = fit(table, "--json", outputs="=Y").json["outputs"]
    assert (output["normalised_rms_error"], output["lifetime_del_errors"]) == (None, [])
    model, text = table.with_suffix(".json"), HEADER + "10,1.8,2\n"
    assert "no DEL" in predict(model, tmp_path, text, "--slope", 3).err
    predict(model, tmp_path, text)
    assert pl.read_csv(tmp_path / "out.csv")["'=Y"][0] == pytest.approx(-2)


@pytest.mark.parametrize(
    ("change", "options", "fault"),
    [
        (lambda f: f, ["--outputs", "Towre Mx"], "no column 'Towre Mx'"),
        (lambda f: f, ["--outputs", "Hs"], "are the same column"),
        (lambda f: f, ["--inputs", ","], "--inputs needs 1 to 20"),
        (lambda f: f, ["--noise", "Tower"], "are the same column"),
        (lambda f: f.with_columns(e=-1), ["--noise", "e"], "line 2: the value under 'e' is neg"),
        (lambda f: f.with_columns(e=1), ["--noise", "e,e"], "one column for each"),
        (lambda f: f.with_columns(y=5), ["--outputs", "y"], "is 5 in every row"),
        (lambda f: f.with_columns(y=1e200), ["--outputs", "y"], "is past 1e+60"),
        (lambda f: f.with_columns(y=None), ["--outputs", "y"], "fill the gaps under 'y'"),
        (lambda f: f[:9], [], "has 9 distinct points"),
        (lambda f: f[:0], [], "has 0 distinct points"),
        (lambda f: f, ["--out", "runs.csv"], "which this command reads"),
        (lambda f: f, ["--out", "no/model.json"], "there is no folder"),
    ],
)
def test_fit_refuses(change, options, fault, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    outcome = fit(saved(tmp_path, change(runs())), *options)
    assert outcome.code == 1
    assert fault in outcome.err
    assert [path.name for path in tmp_path.iterdir()] == ["runs.csv"]


@pytest.mark.parametrize(
    ("text", "options", "fault"),
    [
        ("Sigma U,SigmaU,Hs\n1,2,3\n", [], "no column 'U [m/s]'"),
        ("U [km/h],SigmaU,Hs\n36,2,3\n", [], "is in km/h, but the model was fitted in m/s"),
        (HEADER + "10,2,3\n10,calm,3\n", [], "line 3"),
        (HEADER, [], "has no rows"),
        (HEADER + "10,2,3\n", ["--slope", "nan"], "--slope is nan"),
    ],
)
def test_predict_refuses(text, options, fault, model, tmp_path):
    outcome = predict(model, tmp_path, text, *options)
    assert outcome.code == 1
    assert fault in outcome.err
    assert not (tmp_path / "out.csv").exists()


def places(node, path=()):
    yield path
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield from places(node[key], (*path, key))


def test_a_model_damaged_anywhere_is_refused_or_still_gives_finite_numbers(model, tmp_path):
    whole = json.loads(model.read_text())
    whole["outputs"].pop()
    text, refused = json.dumps(whole), 0
    for *steps, last in list(places(whole))[1:]:
        for junk in (None, 1e308, -1, []):
            node = document = json.loads(text)
            for step in steps:
                node = node[step]
            node[last] = junk
            try:
                surrogate = read_surrogate(write(tmp_path / "m.json", json.dumps(document)))
            except InputError:
                refused += 1
            else:
                assert np.isfinite(surrogate.predict([[10, 1.8, 2]], 0, 3)).all()
    assert refused > 400


def test_other_files_are_refused_by_what_they_are(model, tmp_path, monkeypatch):
    text = model.read_text()
    faults = {
        text[:500]: "cut short",
        text.replace('"version":1', '"version":2'): "has version 2",
        "[" * 100_000: "is not a surrogate's model file",
        HEADER: "is not a surrogate's model file",
    }
    for content, fault in faults.items():
        with pytest.raises(InputError, match=fault):
            read_surrogate(write(tmp_path / "m.json", content))
    monkeypatch.setattr(model_file, "MOST_BYTES", 1000)
    with pytest.raises(InputError, match="the limit for a model file"):
        read_surrogate(model)


@pytest.mark.parametrize(
    ("method", "at_the_time"),
    [
        ("kriging", [2178.859604, 2180.010246]),
        ("pce", [2146.627603, 2156.130034]),
        ("quadratic", [2002.599328, 2488.811060]),
        ("nearest", [2387.915275, 2218.829079]),
        ("importance", [2279.468422, 2247.873520]),
    ],
)
def test_a_model_file_of_version_1_predicts_what_it_did(tmp_path, method, at_the_time):
    """The files in `stored` are never remade."""
    stored = Path(__file__).parent / f"stored/{method}.json"
    assert predict(stored, tmp_path, "U,SigmaU\n10,1.8\n20,3\n").code == 0
    assert pl.read_csv(tmp_path / "out.csv")["Tower"].to_list() == pytest.approx(at_the_time)
