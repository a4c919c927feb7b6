import pickle

import numpy as np
from pydantic import TypeAdapter

from windtwin.core.estimates import Modelled
from windtwin.core.messages import Quiet, Scada
from windtwin_services.runtime.embedded.pool import Columns


def carried(items):
    return pickle.loads(pickle.dumps(Columns(items)))


def test_messages_arrive_as_they_left():
    rows = [Scada(turbine="A", time=n, wind_speed=n / 3, yaw=n or None) for n in range(3)]
    for items in (rows, [*rows, Quiet(turbine="A"), None], []):
        assert carried(items) == items
    windows = [Modelled(start=n, damage=np.full((2, 3), n / 7), seconds=(1, 2)) for n in range(3)]
    written = TypeAdapter(list[Modelled]).dump_json
    assert written(carried(windows)) == written(windows)


def test_arrays_keep_their_types_and_what_is_shared_stays_shared():
    one, other = np.ones(2), np.ones(2, np.float32)
    assert [array.dtype for array in carried([one, other])] == [one.dtype, other.dtype]
    first, second = carried([one, one])
    assert first is second
