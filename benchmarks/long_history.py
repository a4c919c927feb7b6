"""A made-up history of 200 turbines, with 25 years for the first and a week for the others.

    python -m benchmarks.long_history FOLDER [postgresql://...]

It goes into a store in FOLDER, or into that database. The rows have the size and shape of real
ones, since they are stretched from a short real run. Their figures mean nothing.
"""

import json
import math
import sys
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from sqlalchemy import create_engine, make_url, select, text

from windtwin.core.time import DAY, HOUR, SECOND, WINDOW, YEAR_S, iso
from windtwin.io.farm_file.loading import load_farm
from windtwin_services.cli.demo import run_demo
from windtwin_services.dashboard import tables
from windtwin_services.dashboard.recording import record_farm
from windtwin_services.runtime.embedded import store

TURBINES = [f"T{number:03}" for number in range(1, 201)]
VIEWED = TURBINES[0]
END = 20_514 * DAY  # 2026-03-02, where the demo's day ends.
BEGIN = END - 9131 * DAY
#: Earlier releases kept a gauged turbine's assessments this often, which is the worst case.
_EVERY = HOUR
_ALERTS = 2000
_REJECTIONS = 50_000
#: A stop of two hours each day and a storm on every twentieth, for the breakdown to find.
_EVENTS = {
    "operation": f"CASE WHEN start % {DAY} < {2 * HOUR} THEN 'parked' ELSE operation END",
    "wind_speed": f"wind_speed + CASE WHEN shift % {20 * DAY} = 0 THEN 15 ELSE 0 END",
}


def fill(connection, folder, demo):
    """`demo` is a connection to the demo's store, whose T02 is the pattern."""
    record_farm(connection, load_farm(_write_farm(folder)), None)
    pattern = demo.scalar(select(tables.latest.c.document).where(tables.latest.c.turbine == "T02"))
    layouts = demo.execute(select(tables.layouts))
    _insert(connection, tables.layouts, (row._asdict() for row in layouts))
    for number, turbine in enumerate(TURBINES):
        begin = BEGIN if turbine == VIEWED else END - 7 * DAY
        _add_windows(connection, demo, turbine, begin)
        _insert(connection, tables.assessments, _assessments(pattern, number, begin))
        (last,) = _assessments(pattern, number, END - _EVERY)
        _insert(connection, tables.latest, [{"turbine": turbine, "document": last["document"]}])
        if alerts := json.loads(last["document"])["alerts"]:
            count = _ALERTS + 1 if turbine == VIEWED else 11
            _insert(connection, tables.alerts, _alerts(alerts[0], turbine, begin, count))
    _insert(connection, tables.rejected, _rejections())
    if connection.dialect.name == "postgresql":
        connection.execute(text("ANALYZE"))  # As autovacuum would have.
    connection.commit()


def _write_farm(folder):
    demo = Path(sys.modules[run_demo.__module__].__file__).with_suffix(".yaml").read_text()
    head = demo[demo.index("version:") : demo.index("  - id: T02")]
    head = head.replace("name: demo", "name: long").replace("T01", VIEWED)
    others = [
        f"  - {{id: {turbine}, position_m: [{n % 16 * 900 + n // 16 * 200}, {n // 16 * 1100}], "
        "sensors: *instruments}\n"
        for n, turbine in enumerate(TURBINES)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "farm.yaml").write_text(head.replace("2022-04", "2001-03") + "".join(others[1:]))
    return folder / "farm.yaml"


def _insert(connection, table, rows):
    rows = iter(rows)
    while piece := list(islice(rows, 2000)):
        connection.execute(table.insert(), piece)


def _add_windows(connection, demo, turbine, begin):
    """The pattern's day, over and over. Spectra are kept to the last day: no view reads more."""
    for table in (tables.windows, tables.measured, tables.findings):
        _add_last_day(connection, demo, table, turbine)
        earlier = {"start": "start - shift"} | _EVENTS
        names = [column.name for column in table.columns]
        repeat = f"""
            WITH RECURSIVE days(shift) AS (
                SELECT CAST({DAY} AS BIGINT)
                UNION ALL SELECT shift + {DAY} FROM days WHERE shift + {DAY} < {END - begin})
            INSERT INTO {table.name} ({", ".join(names)})
            SELECT {", ".join(earlier.get(name, name) for name in names)}
            FROM days CROSS JOIN {table.name} WHERE turbine = :turbine ORDER BY shift DESC, start"""
        connection.execute(text(repeat), {"turbine": turbine})
    if turbine == VIEWED:
        _add_last_day(connection, demo, tables.packed_spectra, turbine)


def _add_last_day(connection, demo, table, turbine):
    rows = demo.execute(select(table).where(table.c.turbine == "T02"))
    _insert(connection, table, (row._asdict() | {"turbine": turbine} for row in rows))


def _assessments(pattern, number, begin):
    turbine = TURBINES[number]
    document, base = (json.loads(pattern.replace("T02", turbine)) for _ in range(2))
    risk = float(np.random.default_rng(number).lognormal(-1, 1.5))
    if number % 10:
        document["alerts"] = []
    for as_of in range(begin + _EVERY, END + 1, _EVERY):
        years = (as_of - BEGIN) / SECOND / YEAR_S
        document |= {"as_of": iso(as_of), "data_until": iso(as_of), "age_years": years}
        document["windows"] = (as_of - begin) // WINDOW
        for name, weld in document["welds"].items():
            _age(weld, base["welds"][name], years, risk)
        soil = 1 - years / 120 + 0.02 * math.sin(2 * math.pi * years)
        interval = {"mean": soil, "low": 0.9 * soil, "high": 1.1 * soil}
        document["parameters"]["soil_stiffness"] |= interval
        yield {"turbine": turbine, "as_of": as_of, "document": json.dumps(document)}


def _age(weld, base, years, risk):
    for heading, pattern in zip(weld["headings"], base["headings"], strict=True):
        heading |= {source: 1000 * years * pattern[source] for source in ("measured", "modelled")}
    weld["damage"] = max(h["measured"] + h["modelled"] + h["assumed"] for h in weld["headings"])
    factor = risk * (years / 25) ** 4
    weld["annual_pf_by_year"] = [min(factor * pf, 1.0) for pf in base["annual_pf_by_year"]]
    weld["annual_pf"] = weld["annual_pf_by_year"][0]


def _alerts(alert, turbine, begin, count):
    for number in range(1, count + 1):
        time = begin + (END - begin) * number // count
        yield alert | {
            "turbine": turbine,
            "number": number,
            "time": time,
            "since": time,
            "state": "firing" if number % 2 else "resolved",
            "evidence": json.dumps(alert["evidence"]),
        }


def _rejections():
    for number in range(_REJECTIONS):
        yield {
            "key": f"{number:024x}",
            "kind": "value" if number % 3 else "rejected",
            "stream": "scada",
            "reason": ("wind_speed is out of range", "power is no number")[number % 2],
            "turbine": TURBINES[number % len(TURBINES)],
            "origin": "scada.csv",
            "found": "-999",
            "count": 1,
            "time": BEGIN + (END - BEGIN) * number // _REJECTIONS,
            "line": number,
        }


def make(folder, database=None, demo=None):
    """`demo` is the folder of a demo that has already run."""
    with TemporaryDirectory() as scratch:
        if demo is None:
            run_demo(demo := Path(scratch), lambda *_: None, print)
        with store.reading(demo) as pattern:
            if database is None:
                with store.writing(folder) as connection:
                    fill(connection, folder, pattern)
                return
            engine = create_engine(make_url(database).set(drivername="postgresql+psycopg"))
            with engine.connect() as connection:
                tables.migrate(connection)
                fill(connection, folder, pattern)


if __name__ == "__main__":
    make(Path(sys.argv[1]), *sys.argv[2:3])
