"""The oc3 records, saved again in other ways, give the observations of the clean files."""

import polars as pl
import pytest

IEC = {
    "turbine": "asset_id",
    "wind_speed": "WMET_HorWdSpd",
    "wind_speed_std": "WMET_HorWdSpd_std",
    "wind_direction": "WMET_HorWdDir",
    "yaw": "WNAC_Dir",
    "pitch": "WROT_BlPthAngVal",
    "power": "WTUR_W",
    "rotor_speed": "WROT_RotSpd",
}
UNITS = {"wind_speed": "m/s", "yaw": "°", "power": "kW", "hs": "m", "SG_050": "µm/m"}


def stamped(frame, form, zone="UTC", minutes=0):
    time = pl.col("time").str.to_datetime(time_zone="UTC") + pl.duration(minutes=minutes)
    return frame.with_columns(time.dt.convert_time_zone(zone).dt.strftime(form))


def german(frame):
    numbers = pl.exclude("time", "turbine").str.replace(".", ",", literal=True)
    text = stamped(frame, "%d.%m.%Y %H:%M:%S%.3f", "Europe/Berlin").with_columns(numbers)
    header, rows = text.write_csv(separator=";", line_terminator="\r\n").split("\r\n", 1)
    units = ";".join(UNITS.get(name, "") for name in frame.columns)
    return f"Übersicht;März\r\n\r\n{header}\r\n{units}\r\n;;\r\n{rows}".encode("cp1252")


def american(frame):
    titles = {name: f"{name.upper()} [{UNITS.get(name, '-')}]" for name in frame.columns}
    text = stamped(frame, "%-m/%-d/%Y %-I:%M:%S%.3f %p", "America/Chicago").rename(titles)
    return text.write_csv(separator="\t").encode("utf-16")


def at_their_ends(frame):
    return stamped(frame, "%+", minutes=0 if "SG_050" in frame else 10).write_csv()


WAYS = {
    "German spreadsheet": (german, "timezone: Europe/Berlin"),
    "American Unicode text": (american, "timezone: America/Chicago, day_first: false"),
    "newest first": (lambda frame: frame.reverse().write_csv(quote_style="always"), ""),
    "stamps at the end": (at_their_ends, "stamp: end"),
    "IEC names": (lambda frame: frame.rename(IEC, strict=False).write_csv(include_bom=True), ""),
}


@pytest.mark.slow
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("name", ["scada.csv", "waves.csv", "signals-T01.csv"])
def test_a_file_saved_again_gives_what_the_clean_one_does(oc3, read, name, way):
    frame = pl.read_csv(oc3 / name, infer_schema=False, n_rows=500).head(500)
    farm, (save, source) = (oc3 / "farm.yaml").read_text(), WAYS[way]
    clean, again = read(frame.write_csv(), farm=farm), read(save(frame), source, farm=farm)
    expected, found = (sorted(row.model_dump_json() for row in r.kept) for r in (clean, again))
    assert expected
    assert (found, again.lost) == (expected, [])
