import numpy as np
import pytest
from scipy import stats
from virocon import IFORMContour

from support import FARM, windtwin, write
from validation.extremes import in_virocon, reach_ratios, virocon_sampling
from windtwin.studies.climate.tails import (
    Conditional,
    Joint,
    Marginal,
    direct_sampling,
    fit_conditional,
    fit_marginal,
    outside,
)


def table(folder, hs, header="time,hs,tz", step="h"):
    times = np.datetime64("2020-01-01T00:00") + np.arange(len(hs)) * np.timedelta64(1, step)
    tz = (3 + 2 * hs**0.5) * np.random.default_rng(0).lognormal(0, 0.1, len(hs))
    rows = (f"{time}Z,{h:.3f},{t:.3f}" for time, h, t in zip(times, hs, tz, strict=True))
    return write(folder / "sea.csv", "\n".join([header, *rows]))


def heights(count=3000):
    return 1.5 * np.random.default_rng(1).weibull(1.6, count)


@pytest.fixture(scope="module")
def buoy(shared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("contours")
    farm, page = write(folder / "farm.yaml", FARM), folder / "contours.html"
    command = "study", "contours", shared / "records/waves/A.txt", "--years", 20, "--farm", farm
    return windtwin(*command, "--out", page, "--json").json, page.read_text()


@pytest.fixture(autouse=True)
def few_replicates(monkeypatch):
    monkeypatch.setattr("windtwin.studies.extreme.contours._REPLICATES", 5)


def joint_of(pair):
    laws = pair["distribution"]
    return Joint(Marginal(**laws["first"]), Conditional(**laws["second"]))


@pytest.mark.slow
def test_the_buoy_s_iform_contour_is_virocon_s(buoy):
    (pair,) = buoy[0]["pairs"]
    theirs = IFORMContour(in_virocon(joint_of(pair)), 1 / (20 * 8766), 120).coordinates
    assert np.array(pair["contours"]["iform"]["points"]) == pytest.approx(theirs, rel=1e-3)


def test_direct_sampling_is_virocon_s_where_its_plain_sample_is_affordable(buoy):
    joint = joint_of(buoy[0]["pairs"][0])
    theirs = virocon_sampling(in_virocon(joint), 1e-3, 200_000)
    ratios = reach_ratios(direct_sampling(joint, 1e-3), theirs, joint.values_of(np.zeros((1, 2))))
    assert ratios == pytest.approx(1, abs=0.05)


def test_the_buoy_s_tail_is_virocon_s_own_fit_and_holds_the_record(buoy):
    (pair,), level = buoy[0]["pairs"], buoy[0]["return_levels"]["hs"]
    first = list(pair["distribution"]["first"].values())
    assert first == pytest.approx([0.2069, 0.6844, 7.786], rel=0.005)
    assert pair["tails"]["hs"]["greatest"] < level["low"] < level["value"] < level["high"]
    highest = max(hs for hs, _ in pair["contours"]["direct_sampling"]["points"])
    assert highest == pytest.approx(level["value"], rel=0.01)
    assert not buoy[0]["warnings"]


def test_the_page_draws_the_contours_and_each_weld_s_stress(buoy):
    document, page = buoy
    assert page.count('class="plotly-graph-div"') == 3
    contour = document["pairs"][0]["contours"]["iform"]
    median, high = (np.array(contour["response"]["mud"][key]) for key in ("median_mpa", "p90_mpa"))
    assert len(median) == len(contour["points"])
    assert (median < high).all()


def test_wind_with_waves_holds_the_hindcast(shared):
    found = windtwin("study", "contours", shared / "records/waves/coastDat2_oneyear.csv", "--json")
    pairs = found.json["pairs"]
    assert [pair["quantities"] for pair in pairs] == [["hs", "tz"], ["wind_speed", "hs"]]
    assert all(line["rows_outside"] < 5 for pair in pairs for line in pair["contours"].values())
    assert "rests on the form of the fitted tail" in found.json["warnings"][0]


def test_the_marginal_is_scipy_s_exponentiated_weibull_far_into_its_tail():
    law, theirs = Marginal(2.0, 1.3, 3.0), stats.exponweib(3.0, 1.3, scale=2.0)
    x = np.array([0.05, 1, 5, 25])
    assert law.rarity_of(x) == pytest.approx(-theirs.logsf(x), rel=1e-6)
    assert law.value_of(law.rarity_of(x)) == pytest.approx(x)
    assert law.log_density(x) == pytest.approx(theirs.logpdf(x))
    fitted = fit_marginal(theirs.rvs(100_000, random_state=1))
    assert fitted.value_of(np.array(13.0)) == pytest.approx(theirs.isf(np.exp(-13)), rel=0.03)


def test_a_normal_scatter_is_not_given_a_lognormal_tail():
    rng = np.random.default_rng(0)
    wind = 9 * rng.weibull(2, 30_000)
    law = fit_conditional(wind, (0.5 + 0.1 * wind) * rng.normal(1, 0.2, 30_000), lognormal=False)
    assert law.value_of(np.array(15.0), np.array(4.5)) == pytest.approx(2 * 1.9, rel=0.05)


def test_rows_outside_are_counted_for_a_contour_that_is_not_convex():
    ell = np.array([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2.0)])
    assert outside(ell, np.array([(0.5, 1.5), (1.5, 0.5), (1.5, 1.5), (-1, 0.5)])) == 2


def test_a_storm_that_the_fit_cannot_explain_is_a_warning(tmp_path):
    hs = heights()
    assert "unsafe" not in windtwin("study", "contours", table(tmp_path, hs)).out
    hs[100] = 12
    assert "tail of hs is unsafe" in windtwin("study", "contours", table(tmp_path, hs)).out


@pytest.mark.parametrize(
    ("layout", "options", "message"),
    [
        ({"hs": heights(100)}, (), "Give a longer record"),
        ({"hs": np.ones(600)}, (), "a contour needs"),
        ({"hs": heights(600), "header": "time,hs,other"}, (), "--column NAME=TITLE"),
        ({"hs": heights(600), "step": "D"}, (), "1440 minutes"),
        ({"hs": heights(600)}, ("--years", "nan"), "1 to 10,000 years"),
        ({"hs": heights(600)}, ("--state-minutes", 0), "0 minutes"),
    ],
)
def test_what_cannot_give_a_contour_is_refused(tmp_path, layout, options, message):
    found = windtwin("study", "contours", table(tmp_path, **layout), *options)
    assert found.code
    assert message in found.err
