"""The history's compact forms give back what was written, and it keeps what has moved."""

import json
import lzma
import struct
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly, welch
from sqlalchemy import create_engine

from support import FARM, T0, farm_in, write
from windtwin.assimilation._modal_features import first_mode
from windtwin.core.messages import Quiet, Scada
from windtwin.core.time import HOUR, WINDOW
from windtwin.twin.assessment_log import Entry, continued
from windtwin.twin.history import COLUMNS, by_key
from windtwin.twin.pipeline import Pipeline
from windtwin_services.dashboard import queries, rows, tables, trends
from windtwin_services.dashboard.spectrum_packing import (
    density_of,
    pack_spectra,
    quantised,
    unpack_spectra,
)
from windtwin_services.runtime.embedded import store
from windtwin_services.runtime.embedded.run import adopt

FORMATS = sorted((Path(__file__).parents[1] / "formats").iterdir())
ALWAYS = -(2**62), 2**62


@pytest.fixture(scope="module")
def database():
    with create_engine("sqlite://").connect() as connection:
        tables.migrate(connection)
        connection.commit()
        yield connection


@pytest.fixture
def history(database):
    yield database
    database.rollback()


def read(connection, name, turbine="A"):
    return rows.read_rows(connection, name, turbine, *ALWAYS)


def doubles(values):
    return np.asarray(values, "<f4").astype("<f8").tobytes()


@pytest.mark.parametrize("headings", [4, 5, 12, 72])
def test_modelled_figures_come_back_to_the_last_bit(history, headings):
    uneven = np.random.default_rng(0).lognormal(-20, 8, headings)
    opposed, even = np.resize(uneven[: headings // 2], headings), np.full(headings, 3e-44)
    shapes = [(600.0, uneven, opposed), (0.0, 0 * even, None), (123.456789, opposed, even)]
    modelled = [
        ("A", start, weld, seconds, doubles(damage), None if load is None else doubles(load))
        for start in range(3)
        for weld, (seconds, damage, load) in zip(
            ("", "it's \\ 風", "z"), shapes[start:] + shapes[:start], strict=True
        )
    ]
    findings = [("A", start, "parked", None, None, 0.3, 0.5) for start in range(3)]
    tables.write_rows(history, {"findings": findings[:2], "modelled": modelled[:3]})
    tables.write_rows(history, {"modelled": modelled[3:]})
    tables.write_rows(history, {"findings": findings})
    assert (read(history, "modelled"), read(history, "findings")) == (modelled, findings)
    assert rows.read_rows(history, "modelled", "A", 1, 2) == modelled[3:6]


def test_measured_damage_keeps_all_its_digits(history):
    damage = (np.pi * 1e-9 * np.arange(-1, 11)).tobytes()
    row = ("A", 0, "base", 599.9, damage, *(doubles(np.arange(12) / n) for n in (3, 7, -9)))
    tables.write_rows(history, {"measured": [row]})
    assert read(history, "measured") == [row]


def test_a_renamed_turbine_takes_all_forms_along_and_forgetting_leaves_the_spectra(history):
    written = {
        "modelled": [("A", 0, "base", 600.0, doubles(range(12)), None)],
        "spectra": [("A", 0, "SS", bytes(4 * 401))],
    }
    tables.write_rows(history, written)
    tables.upsert(history, tables.thinned, [{"turbine": "A", "start": 0, "weld": "base"}])
    rows.rename_turbine(history, "A", "B")
    for name, (row,) in written.items():
        assert (read(history, name), read(history, name, "B")) == ([], [("B", *row[1:])])
    rows.forget_results(history, "B")
    assert [len(read(history, name, "B")) for name in written] == [0, 1]
    assert not history.execute(tables.thinned.select()).all()


def through(density):
    packed = pack_spectra({"SS": quantised(np.asarray(density, "<f4").tobytes())})
    return np.frombuffer(density_of(unpack_spectra(packed)["SS"]), "<f4")


def test_spectra_of_openfast_s_tower_keep_their_variance_and_their_first_mode(oc3):
    found, shifts = {}, []
    for turbine in ("T01", "T02"):
        record = pl.read_csv(oc3 / f"signals-{turbine}.csv", try_parse_dates=True)
        rate = round(1 / record["time"].diff()[1].total_seconds())
        for name in (name for name in record.columns if name.startswith("ACC")):
            series = resample_poly(record[name].drop_nulls().to_numpy(), 5, rate)
            for first in range(0, len(series) - 2999, 600):
                density = welch(series[first : first + 3000], 5, nperseg=1000)[1][:401]
                found[f"{len(found)}"] = quantised(density.astype("<f4").tobytes())
                kept = through(density).astype(float)
                assert kept.sum() == pytest.approx(density.sum(), 1e-6)
                assert np.abs(kept / density - 1).max() < 0.16
                assert kept[density.argmax()] == pytest.approx(density.max(), 0.03)
                peaks = [first_mode(each, (0.19, 0.36), (0.13, 0.2)) for each in (density, kept)]
                if all(peaks):
                    shifts.append(abs(peaks[1].frequency_hz / peaks[0].frequency_hz - 1))
    assert len(shifts) > 20 and max(shifts) < 1e-3
    assert len(pack_spectra(found)) / len(found) < 240


@pytest.mark.parametrize("odd", [0.0, -1.0, np.nan, np.inf, 1e-40, 3e38])
def test_what_levels_cannot_hold_is_kept_as_it_is(odd):
    for density in (np.full(401, odd, "<f4"), np.full(3, odd, "<f4")):
        np.testing.assert_array_equal(through(density), density)


def test_an_empty_bin_stays_empty_and_every_cut_of_a_row_is_noticed():
    density = np.where(np.arange(401) % 7, np.geomspace(1e-20, 1, 401), 0)
    np.testing.assert_allclose(through(density), density, rtol=0.16)
    packed = pack_spectra(dict.fromkeys("ab", quantised(density.astype("<f4").tobytes())))
    for spoilt in (
        *(packed[:end] for end in range(len(packed))),
        packed + b"\0",
        b"\2" + packed[1:],
    ):
        with pytest.raises(ValueError, match="spectra"):
            unpack_spectra(spoilt)


def test_a_revision_s_spectra_join_those_that_it_lacks_in_either_form(history):
    flat = {level: struct.pack("<401f", *[level] * 401) for level in (1, 2, 3)}
    older = [{"turbine": "A", "start": 0, "sensor": s, "density": flat[1]} for s in "ab"]
    tables.upsert(history, tables.spectra, older)
    tables.write_rows(history, {"spectra": [("A", 0, s, flat[2]) for s in "bcd"]})
    tables.write_rows(history, {"spectra": [("A", 0, "c", flat[3]), ("B", 0, "d", flat[3])]})
    expected = dict(zip("abcd", (flat[1], flat[2], flat[3], flat[2]), strict=True))
    assert {row[2]: row[3] for row in read(history, "spectra")} == expected


@pytest.mark.parametrize("stored", FORMATS, ids=lambda path: path.name)
def test_the_upgrade_changes_no_row_and_an_earlier_assessment_never_gives_way(stored, tmp_path):
    database = lzma.decompress((stored / "windtwin.sqlite.xz").read_bytes())
    write(tmp_path / "windtwin.sqlite", database)

    def contents(connection):
        documents = [queries.windows(connection, id_, None, 500) for id_ in "AB"]
        names = "measured", "modelled", "findings", "spectra", "assessments"
        logical = {name: read(connection, name) for name in names}
        assert all(len(row) == len(COLUMNS[name]) for name in names for row in logical[name])
        return logical, documents, trends.history(connection, "A", None, None, 50)

    with store.reading(tmp_path) as connection:
        before = contents(connection)
    with store.writing(tmp_path) as connection:
        assert contents(connection) == before
        *_, (_, as_of, document) = older = before[0]["assessments"]
        for later in (1, 2, 3):
            tables.write_rows(connection, {"assessments": [("A", as_of + later, document)]})
        assert read(connection, "assessments") == [
            *older,
            *(("A", as_of + n, document) for n in (2, 3)),
        ]


def assessment(booked=0.0, assumed=0.2, pf=1e-4, soil=1.0, width=0.1, hz=0.25, alert=None, life=20):
    headings = [{"measured": 0.0, "modelled": booked}]
    weld = {"damage": booked + assumed, "annual_pf": pf, "target_annual_pf": 5e-4}
    weld["permissible_life"] = {"years": life}
    return json.dumps(
        {
            "welds": {"base": weld | {"headings": headings}},
            "parameters": {"soil": {"low": soil - width, "high": soil + width}},
            "frequency_hz": {"fore_aft": hz},
            "alerts": [{"id": "a", "severity": alert}] if alert else [],
        }
    )


@pytest.mark.parametrize(
    ("before", "little", "enough"),
    [
        ({}, {"booked": 0.0019}, {"booked": 0.0021}),
        ({"assumed": 1e-6}, {"booked": 0.0009}, {"booked": 0.0011}),
        ({}, {"assumed": 0.28}, {"assumed": 0.13}),
        ({}, {"pf": 2.9e-4}, {"pf": 3.1e-4}),
        ({"pf": 1e-30}, {"pf": 1e-5}, {"pf": 2e-5}),
        ({}, {"life": 18.5}, {"life": 18}),
        ({"life": 1}, {"life": 0.6}, {"life": 0.4}),
        ({}, {"soil": 0.85}, {"soil": 0.75}),
        ({}, {"width": 0.06}, {"width": 0.04}),
        ({}, {"hz": 0.249}, {"hz": 0.248}),
        ({"alert": "warning"}, {}, {"alert": "critical"}),
        ({"alert": "warning"}, {}, {"alert": None}),
    ],
)
def test_an_assessment_is_kept_if_it_has_moved_from_the_last_that_was(before, little, enough):
    changes = {}, little, little, enough, enough, enough, enough, enough, enough, enough
    times = T0 + HOUR * np.array([0, 1, 2, 3, 4, 5, 24, 25, 26, 27])
    log = continued([], zip(times, (assessment(**before | c) for c in changes), strict=True))
    assert [(entry.as_of - T0) // HOUR for entry in log] == [0, 2, 3, 24, 26, 27]


@pytest.mark.parametrize("garbled", ['{"as', "{}", None])
def test_a_garbled_assessment_does_not_stop_the_next(garbled):
    log = continued([Entry(T0, garbled)], [(T0 + 1, assessment()), (T0 + 2, assessment())])
    assert log[1] == Entry(T0 + 1, assessment(), provisional=False)


@settings(max_examples=60)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 0, 1, 1, 2, 13]), st.integers(0, 4), st.booleans()),
        min_size=1,
        max_size=20,
    )
)
def test_batching_changes_nothing_and_the_history_ends_at_the_latest(database, steps):
    as_of, all_rows, batch = T0, [], []
    try:
        for number, (hours, damage, ends_batch) in enumerate(steps, 1):
            as_of += hours * HOUR
            batch.append(("A", as_of, assessment(0.0015 * damage)))
            if ends_batch or number == len(steps):
                unique = list(by_key("assessments", batch).values())
                tables.write_rows(database, {"assessments": unique})
                assert read(database, "assessments")[-1] == batch[-1]
                all_rows, batch = all_rows + batch, []
        in_memory = continued([], (row[1:] for row in all_rows))
        assert [row[1:] for row in read(database, "assessments")] == [e[:2] for e in in_memory]
    finally:
        database.rollback()


@pytest.mark.slow
def test_live_scada_takes_under_570_bytes_a_window_from_the_first_days(tmp_path):
    """That is 30 MB a year. `benchmarks.ageing` measures PostgreSQL and gauges too."""
    farm, sizes = farm_in(tmp_path, FARM.replace("2024-01-01", "2026-03-01")), []
    winds = 9 + 4 * np.sin(np.arange(3 * 144) / 20)
    with store.writing(tmp_path / "store") as connection:
        adopt(connection, farm, tmp_path / "farm.yaml")
        twin = Pipeline(farm, store.Writer(connection))
        for number, wind in enumerate(winds.tolist()):
            row = {"wind_speed": wind, "wind_speed_std": wind / 8, "yaw": 11.1 * wind}
            row |= {"wind_direction": 11.2 * wind, "power": 3.3 * wind**3, "pitch": wind / 30}
            twin.feed([Scada(turbine="B", time=T0 + number * WINDOW, **row), Quiet(turbine="B")])
            if number % 144 == 143:
                sizes.append(connection.exec_driver_sql("PRAGMA page_count").scalar())
        latest = connection.scalar(tables.latest.select().with_only_columns(tables.latest.c[1]))
        assert read(connection, "assessments", "B")[-1][2] == latest
        page = connection.exec_driver_sql("PRAGMA page_size").scalar()
    assert (sizes[-1] - sizes[0]) * page / (2 * 144) < 570
