"""The nacelle's sensors, on a measured year."""

from types import SimpleNamespace

import polars as pl
import pytest

from windtwin.health._scada import Alignment, Anemometer

RATED_KW = 2050


@pytest.fixture(scope="module")
def year(shared):
    columns = {"wind_speed": "Ws_avg", "power": "P_avg", "yaw": "Ya_avg"}
    rows = (
        pl.read_csv(shared / "records/la-haute-borne/la-haute-borne-2014.csv")
        .filter(pl.col("Wind_turbine_name") == "R80790")
        .select(
            time=pl.col("Date_time").str.to_datetime("%+").dt.epoch("us"),
            wind_direction="Wa_avg",
            **columns,
        )
    )
    return rows.drop_nulls().sort("time").to_dicts()


def test_a_lazy_nacelle_and_a_calm_are_no_faults(year):
    alignment, anemometer = Alignment(), Anemometer()
    for row in (SimpleNamespace(**row) for row in year):
        assert alignment.take(row, RATED_KW) == []
        assert anemometer.take(row, RATED_KW) == (False, [])


@pytest.mark.parametrize("jump", [-30, 30])
@pytest.mark.parametrize("at", [5000, 20_000, 45_000])
def test_a_jump_of_the_encoder_is_found_in_real_wind(year, at, jump):
    alignment = Alignment()
    for n, row in enumerate(year[at - 1000 : at + 1500]):
        turned = row | {"yaw": (row["yaw"] + jump * (n >= 1000)) % 360}
        alignment.take(SimpleNamespace(**turned), RATED_KW)
    assert alignment.jump.since >= year[at]["time"]
    assert abs(alignment.jump.size_deg) == pytest.approx(30, abs=10)
