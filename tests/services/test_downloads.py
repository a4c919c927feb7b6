"""What a download is called, and where its period ends."""

import csv
import io
import json
from email.message import EmailMessage
from functools import partial

import httpx
import numpy as np
import pytest

from support import FARM, T0, run, table, write
from windtwin.core.time import HOUR
from windtwin_services import open_store
from windtwin_services.runtime.embedded.store import reading
from windtwin_services.runtime.monitor import Monitor
from windtwin_services.runtime.settings import Settings
from windtwin_services.runtime.web import serving, web_app

pytestmark = pytest.mark.slow

#: Each turbine's id, and how a file's name says it.
NAMES = {
    "A": "A",
    '../a\\"b";c': "a-b-c",
    "x\r\ny: z": "x-y-z",
    "Süd 風": "Süd-風",
    "風" * 100: "風" * 26,
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("downloads")
    others = "".join(f"  - id: {json.dumps(name)}\n" for name in list(NAMES)[1:])
    farm = FARM.replace("  - id: B\n", others).replace("name: test", "name: North Sea")
    rows = table(T0 + 6 * HOUR * np.arange(12), "A", {"wind_speed": np.arange(12) + 5.5})
    files = [write(folder / "scada.csv", rows.write_csv())]
    run(write(folder / "farm.yaml", farm), files, folder / "store")
    return folder / "store"


@pytest.fixture(scope="module")
def api(store):
    app = web_app(Settings(), Monitor("test", (), loops=False), partial(reading, store))
    with serving(app, "127.0.0.1", 0) as url, httpx.Client(base_url=url, trust_env=False) as client:
        yield client


def names_of(api, route, **query):
    """As Python's own parser reads the header. The last is the one that a browser takes."""
    header = api.get(f"/api/{route}", params=query).raise_for_status().headers
    assert header["content-disposition"].isascii()
    names = []
    for part in header["content-disposition"].split("; ")[1:]:
        message = EmailMessage()
        message["Content-Disposition"] = f"attachment; {part}"
        names.append(message.get_filename())
    return names


DAYS = {"start": "2026-03-02T00:00Z", "end": "2026-03-03T08:30+02:00"}


@pytest.mark.parametrize(
    ("route", "query", "name"),
    [
        ("report", {}, "report_2026-03-03.html"),
        ("export/welds.csv", {}, "welds_2026-03-03.csv"),
        ("export/alerts.csv", {}, "alerts_2026-03-03.csv"),
        ("export/alerts.csv", {"turbine": "A"}, "A_alerts_2026-03-03.csv"),
        ("export/windows.csv", {"turbine": "A"}, "A_windows_2026-03-01_to_2026-03-03T1810Z.csv"),
        (
            "export/history.csv",
            {"turbine": "A"},
            "A_history_2026-03-01T0010Z_to_2026-03-03T1810Z.csv",
        ),
        (
            "export/windows.csv",
            {"turbine": "A"} | DAYS,
            "A_windows_2026-03-02_to_2026-03-03T0630Z.csv",
        ),
        (
            "export/windows.csv",
            {"turbine": "A", "start": "2030-01-01T00:00Z"},
            "A_windows_2030-01-01.csv",
        ),
        ("export/history.csv", {"turbine": "A", "end": "0001-01-01T00:00+14:00"}, "A_history.csv"),
    ],
)
def test_a_name_says_whose_it_is_and_for_when(api, route, query, name):
    assert names_of(api, route, **query) == [f"North-Sea_{name}"]


@pytest.mark.parametrize("turbine", NAMES)
def test_any_turbine_s_id_makes_a_safe_name(api, turbine):
    names = names_of(api, "export/alerts.csv", turbine=turbine)
    assert names[-1] == f"North-Sea_{NAMES[turbine]}_alerts_2026-03-03.csv"
    assert names[0].isascii() and len(names[-1].encode()) < 255


@pytest.mark.parametrize(("name", "column"), [("windows", "start"), ("history", "as_of")])
def test_a_period_shares_no_row_with_the_next_and_ends_as_in_python(api, store, name, column):
    def times(**period):
        text = api.get(f"/api/export/{name}.csv", params={"turbine": "A"} | period).text
        return [row[column] for row in csv.DictReader(io.StringIO(text)) if row["weld"] == "mud"]

    whole = times()
    edge = whole[2]
    assert (times(end=edge), times(start=edge)) == (whole[:2], whole[2:])
    assert getattr(open_store(store), name)("A", end=edge)[column].n_unique() == 2
