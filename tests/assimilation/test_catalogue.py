import numpy as np
import pytest
from pydantic import TypeAdapter

from windtwin.assimilation import _catalogue
from windtwin.assimilation._catalogue import History, catalogue_for
from windtwin.assimilation._state import SHEAR_MEAN, SHEAR_SPREAD
from windtwin.climate._hindcast import InflowRecord
from windtwin.core.time import DAY, WINDOW

STORED = TypeAdapter(History)
FIRST = 20_000 * DAY


def scada(days):
    """A wind whose logarithm keeps 0.9 of its departure and steps by 0.1, at 20 % turbulence."""
    rng, logs = np.random.default_rng(0), [0.0]
    for shock in rng.normal(0, 0.1, days * 144 - 1):
        logs.append(0.9 * logs[-1] + shock)
    wind = 8 * np.exp(logs)
    std = 0.2 * wind * np.exp(rng.normal(0, 0.05, len(wind)))
    return FIRST + WINDOW * np.arange(len(wind)), wind, std


def history_of(*columns):
    history = History()
    history.add(*columns)
    return history


def stepped(catalogue, state, steps=1, members=300):
    rng, states = np.random.default_rng(1), np.tile(state, (members, 1))
    for _ in range(steps):
        noise = rng.normal(size=states.shape)
        states = catalogue.step(states, noise - noise.mean(axis=0), "linear")
    return states


def test_history_is_bounded_and_the_same_in_any_batches_late_rows_and_repeats_included():
    starts, wind, std = scada(60)
    std[::7] = np.nan
    history, cuts = History(), np.sort(np.random.default_rng(2).integers(len(wind), size=300))
    batches = np.split(np.arange(len(wind)), cuts)
    for rows in batches[:250] + batches[260:] + batches[250:260]:
        history.add(starts[rows], wind[rows], std[rows])
    history.add(starts, wind + 1, std)
    stored = STORED.dump_json(history)
    assert stored == STORED.dump_json(history_of(starts, wind, std))
    assert len(stored) < 150_000
    assert history.wind == pytest.approx(wind[-46 * 144 :])


def test_a_catalogue_depends_neither_on_the_day_in_progress_nor_on_a_restart():
    columns, today, state = scada(50), 49 * 144, [2.0, 0.5, 0.1]
    at_midnight = history_of(*(column[:today] for column in columns))
    before = stepped(catalogue_for(None, at_midnight, 90, FIRST + 49 * DAY), state)
    _catalogue._of_history.cache_clear()
    restored = STORED.validate_json(STORED.dump_json(history_of(*columns)))
    after = stepped(catalogue_for(None, restored, 90, FIRST + 50 * DAY - WINDOW), state)
    assert before.tobytes() == after.tobytes()


def test_history_serves_once_it_holds_two_weeks_of_live_wind():
    starts, wind, std = scada(20)
    sources = [
        catalogue_for(None, history_of(starts, speeds, std), 90, FIRST + day * DAY).source
        for speeds, day in ((wind, 13), (wind, 14), (np.full_like(wind, 7.3), 20), (wind / 20, 20))
    ]
    assert sources == ["synthetic", "history", "synthetic", "synthetic"]


def test_no_step_is_taken_across_a_gap():
    starts, wind, std = scada(20)
    kept = np.arange(len(wind)) % 10 != 9
    catalogue = catalogue_for(None, history_of(starts[kept], wind[kept], std[kept]), 90, 2 * FIRST)
    assert catalogue.steps == 8 * 288


def test_a_step_follows_the_turbines_own_wind_and_turbulence():
    catalogue = catalogue_for(None, history_of(*scada(45)), 90, 2 * FIRST)
    after = stepped(catalogue, [np.log(8) + 0.3, np.log(1.6) + 0.3, 0.14])
    assert after[:, 0].mean() == pytest.approx(np.log(8) + 0.27, abs=0.025)
    assert after[:, 0].std() == pytest.approx(0.1, rel=0.2)
    assert np.exp(after[:, 1] - after[:, 0]).mean() == pytest.approx(0.2, rel=0.03)


def test_what_scada_lacks_settles_about_the_defaults_and_keeps_its_spread():
    starts, wind, std = scada(45)
    catalogue = catalogue_for(None, history_of(starts, wind, std * np.nan), 90, 2 * FIRST)
    wind, std, shear = stepped(catalogue, [2.0, 1.5, 0.5], steps=60, members=150).T
    assert catalogue.source == "history"
    assert shear.mean() == pytest.approx(SHEAR_MEAN, abs=0.03)
    assert shear.std() == pytest.approx(SHEAR_SPREAD, rel=0.25)
    assert np.median(np.exp(std - wind)) == pytest.approx(0.12 * (6 + 3.8) / 8, rel=0.15)
    assert 0.2 < (std - wind).std() < 0.4


def test_a_mast_is_moved_to_the_hub_by_its_own_shear_and_tells_the_shear_of_a_wind():
    starts, wind, std = scada(45)
    shear = 0.2 + 0.5 * np.log(wind / 8) + np.random.default_rng(3).normal(0, 0.03, len(wind))
    at_40_m = np.column_stack([np.log(wind * (40 / 120) ** shear), np.log(std), shear])
    catalogue = catalogue_for(InflowRecord(starts, at_40_m, 40.0), History(), 120, FIRST)
    states = np.log([[7, 1.4], [10, 2], [10, 2]])
    drawn = catalogue.shear_given(states, np.array([0, 0, 1]))
    assert catalogue.source == "mast"
    assert drawn == pytest.approx(
        0.2 + 0.5 * np.log([7 / 8, 10 / 8, 10 / 8]) + [0, 0, 0.03], abs=0.012
    )


@pytest.mark.parametrize("operator", ["constant", "incremental", "linear"])
def test_paths_fade_and_spread_as_the_process_does(operator):
    catalogue = catalogue_for(None, history_of(*scada(45)), 90, 2 * FIRST)
    paths, weight = catalogue.paths(np.array([np.log(8) + 0.3]), 12, operator)
    departure, kept = paths[..., 0] - np.log(8), 0.9 ** np.arange(1, 13)
    mean = weight @ departure
    assert mean == pytest.approx(0.3 * kept, abs=0.04)
    spread = 0.1 * np.sqrt((1 - kept**2) / (1 - 0.81))
    assert np.sqrt(weight @ (departure - mean) ** 2) == pytest.approx(spread, rel=0.15)
