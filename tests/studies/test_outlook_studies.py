"""The worked examples of robustness and life extension, on the demo's store."""

import numpy as np
import pytest

from support import farm_in, windtwin


@pytest.fixture(scope="module")
def study(demo_status, demo_store, tmp_path_factory):
    def run(name, *options):
        page = tmp_path_factory.mktemp("study") / "page.html"
        start = demo_store / "simulated/farm.yaml", "--store", demo_store
        found = windtwin("study", name, *start, *options, "--out", page, "--json").json
        assert 'id="plot-' in page.read_text()
        return found

    return run


def test_robustness_is_of_the_probability_that_the_twin_projects(study, demo_status):
    turbine = demo_status["turbines"]["T02"]
    found = study("robustness", "--turbine", "T02", "--age", turbine["age_years"] + 20)
    for name, weld in turbine["welds"].items():
        sound = (1 - weld["cumulative_pf"]) * np.prod(1 - np.array(weld["annual_pf_by_year"][:20]))
        assert found["welds"][name]["probability"] == pytest.approx(1 - sound, rel=0.01)
        variables = found["welds"][name]["variables"]
        assert (
            variables["sn_curve"]["shifted"][-1]["index"]
            < 0
            < variables["model"]["shifted"][-1]["index"]
        )


def test_life_extension_starts_from_the_status_and_orders_its_cases(study, demo_status):
    found = study("life-extension")["turbines"]
    for id_, turbine in demo_status["turbines"].items():
        for name, weld in turbine["welds"].items():
            cases, years = found[id_]["welds"][name], weld["annual_pf_by_year"]
            assert cases["as_is"]["annual_pf_by_year"][: len(years)] == pytest.approx(
                years, rel=1e-6
            )
            assert cases["as_is"]["permissible_life"] == weld["permissible_life"]
            assert cases["curtailed"]["stress_factor"] < 1 < cases["scoured"]["stress_factor"]
            assert cases["scoured"]["highest_annual_pf"] > cases["as_is"]["highest_annual_pf"]
            assert cases["scoured"]["extreme_annual_pf"] > weld["extreme_annual_pf"]
    sound, scoured = (found[id_]["welds"]["tower_base"] for id_ in ("T01", "T02"))
    assert sound["as_is"]["years_to_target"] > sound["design_only"]["years_to_target"]
    assert scoured["as_is"]["damage_at_end"] > scoured["design_only"]["damage_at_end"]


def test_a_store_of_another_farm_is_refused(demo_status, demo_store, tmp_path):
    farm_in(tmp_path)
    outcome = windtwin("study", "life-extension", tmp_path / "farm.yaml", "--store", demo_store)
    assert (outcome.code, "the store's own farm file" in outcome.err) == (1, True)
