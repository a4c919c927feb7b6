import os
from contextlib import closing
from unittest.mock import patch

import numpy as np
import pytest

from windtwin.core.errors import InputError
from windtwin.twin.damage.state import DamageState, Track
from windtwin.twin.states import decode, encode
from windtwin_services.runtime.deployed.checkpoints import (
    Checkpoint,
    Checkpoints,
    Deployment,
    Place,
)
from windtwin_services.runtime.deployed.topics import Shard
from windtwin_services.runtime.settings import read_settings


def test_one_partition_saves_the_largest_fleet(stack):
    owner = "damage", Shard("observations", 0)
    states = {f"T{number}": b"%d" % number for number in range(10_000)}
    with patch.dict(os.environ, stack.environment), closing(Checkpoints(read_settings())) as redis:
        deployment = Deployment(id="a", revision="b", basis={}, layout={})
        assert redis.install(deployment, None, {owner: Checkpoint(Place(offset=0))})
        token = redis.claim(*owner).token
        token = redis.save(*owner, "b", token, Checkpoint(Place(offset=3), states | {"old": b"1"}))
        assert redis.save(*owner, "b", token, Checkpoint(Place(offset=7), {"old": b""}))
        saved = redis.claim(*owner)
    assert (saved.place.offset, saved.states) == (7, states)


def test_a_state_comes_back_bit_for_bit_or_not_at_all():
    grid = np.random.default_rng(0).normal(size=(3, 3001))
    grid[1, 5] = np.nan
    stored = encode("A", DamageState(accelerometers={"two\nlines": Track(grid=grid)}))["A"]
    back = decode(DamageState, "A", {"A": stored}.get).accelerometers["two\nlines"].grid
    assert (back.shape, back.tobytes()) == (grid.shape, grid.tobytes())
    for spoilt in (stored[:-100], stored[:9000] + bytes(8) + stored[9008:]):
        with pytest.raises(InputError, match="DamageState of A cannot be read"):
            decode(DamageState, "A", {"A": spoilt}.get)
