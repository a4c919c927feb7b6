"""A save writes only the pages that changed, and what is stored is still the whole state."""

import pytest

from support import T0, farm_in
from windtwin.core.errors import InputError
from windtwin.core.messages import Quiet, Scada
from windtwin.core.time import WINDOW
from windtwin.twin.assimilation import stage as assimilation
from windtwin.twin.assimilation.state import AssimilationState
from windtwin.twin.damage import stage as damage
from windtwin.twin.damage.state import DamageState
from windtwin.twin.reliability import stage as reliability
from windtwin.twin.reliability.state import ReliabilityState
from windtwin.twin.states import States, decode, encode, keys_among, owner_of

KINDS = DamageState, AssimilationState, ReliabilityState


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    return farm_in(tmp_path_factory.mktemp("farm"))


class Saved:
    """The stages with a store of their own."""

    def __init__(self, farm):
        self.farm, self.stored = farm, [{} for _ in KINDS]
        self.restart()

    def restart(self):
        self.states = [States(kind, own.get) for kind, own in zip(KINDS, self.stored, strict=True)]

    def feed(self, turbine, windows):
        rows = [Scada(turbine=turbine, time=T0 + n * WINDOW, wind_speed=5 + n % 9) for n in windows]
        farm, (first, second, third) = self.farm, self.states
        closed = damage.step(farm, turbine, first[turbine], [*rows, Quiet(turbine=turbine)])
        estimates = assimilation.step(farm, turbine, second[turbine], closed)
        figures = reliability.step(farm, third[farm.name], estimates)
        return [message.model_dump_json() for message in (*estimates[-3:], *figures)]

    def save(self):
        changes = [states.take_changed() for states in self.states]
        for stored, changed in zip(self.stored, changes, strict=True):
            stored |= changed
            for key in [key for key, frame in changed.items() if not frame]:
                del stored[key]
        return changes


@pytest.fixture(scope="module")
def aged(farm):
    saved = Saved(farm)
    saved.feed("A", [n for n in range(600) if n != 500])
    saved.save()
    saved.feed("A", range(600, 1210))
    saved.feed("B", [1300])
    saved.save()
    return saved


def copy_of(aged):
    saved = Saved(aged.farm)
    saved.stored = [dict(stored) for stored in aged.stored]
    saved.restart()
    return saved


def test_one_more_window_rewrites_one_page_of_each_stage(aged):
    saved = copy_of(aged)
    saved.feed("A", [1210])
    assert [len(changed) for changed in saved.save()] == [2, 2, 2]
    assert min(map(len, saved.stored[:2])) > 40


def test_the_store_holds_the_state_and_no_page_that_has_been_sealed(aged):
    for states, stored in zip(aged.states, aged.stored, strict=True):
        whole = {}
        for key in keys_among(stored):
            whole |= encode(key, states.peek(key))
        assert whole == stored
        assert {owner_of(key) for key in stored} <= {"A", "B", aged.farm.name}


def test_a_late_window_finds_its_page_after_a_restart(aged):
    unsaved = Saved(aged.farm)
    unsaved.feed("A", [n for n in range(600) if n != 500])
    unsaved.feed("A", range(600, 1210))
    unsaved.feed("B", [1300])
    assert copy_of(aged).feed("A", [500]) == unsaved.feed("A", [500])


def test_a_page_that_is_lost_is_noticed_when_its_state_is_read(aged):
    stored = dict(aged.stored[0])
    del stored[next(key for key in stored if key != owner_of(key) == "A")]
    with pytest.raises(InputError, match="DamageState of A cannot be read"):
        decode(DamageState, "A", stored.get)
