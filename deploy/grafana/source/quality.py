"""How much data the figures rest on, and what could not be used."""

from typing import get_args

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.source import styles
from deploy.grafana.source.history import LINK_COLUMNS, TURBINE, TURBINE_CHOICES, latest, span
from deploy.grafana.source.panels import Content, Panel, Sql, assemble, choice, lines, rows
from windtwin.core.messages import Fault

#: In microseconds.
_WINDOW = "600000000::bigint"
_STEPS = 200

_TURBINES = f"""
WITH {latest()}
SELECT turbine AS "Turbine", data_until AS "Data until",
    extract(epoch FROM max(as_of) OVER () - data_until)::float8 AS "Behind the farm",
    windows AS "Windows", windows_assimilated AS "Assimilated",
    windows_without_turbulence AS "No turbulence", windows_without_waves AS "No waves",
    CASE WHEN sensors IS NOT NULL THEN
        (SELECT count(value ->> 'fault') FROM json_each(sensors)) END AS "Faulty sensors",
    {LINK_COLUMNS}
FROM turbines ORDER BY data_until NULLS FIRST, place"""

_COVERAGE = f"""
WITH {latest()}
SELECT turbine AS "Turbine", weld AS "Weld", measured / total AS "Measured",
    modelled / total AS "Modelled", assumed / total AS "Assumed", {LINK_COLUMNS}
FROM turbines JOIN welds USING (turbine),
    json_to_record(seconds) AS s(measured float8, modelled float8, assumed float8),
    LATERAL (SELECT nullif(measured + modelled + assumed, 0) AS total) AS life
ORDER BY place, weld"""

_SENSORS = f"""
WITH {latest()}
SELECT turbine AS "Turbine", sensor AS "Sensor", kind AS "Kind",
    coalesce(fault, CASE WHEN heard_until IS NULL THEN 'unheard' ELSE 'none' END) AS "Fault",
    left_out AS "Left out", heard_until AS "Heard until"
FROM turbines, json_each(sensors) AS entry(sensor, health),
    json_to_record(health) AS s(kind text, heard_until timestamptz, fault text, left_out bigint)
ORDER BY fault IS NULL, heard_until IS NOT NULL, place, sensor"""

# A step is whole windows, and at least an hour. No more than its first day is counted.
_COMPLETENESS = f"""
WITH {span("windows", "start")},
steps AS MATERIALIZED (
    SELECT edge, least(step, 144 * {_WINDOW}, newest + {_WINDOW} - edge) AS length
    FROM span,
    LATERAL (SELECT low - low % {_WINDOW} AS oldest, high - high % {_WINDOW} AS newest,
        {_WINDOW} * greatest(6, (high - low) / {_WINDOW} / {_STEPS} + 1) AS step) AS grid,
    generate_series(oldest, newest, step) AS edge)
SELECT to_timestamp(edge / 1e6) AS time, scada / due AS "SCADA", turbulence / due AS "Turbulence",
    waves / due AS "Waves", gauges / due AS "Strain gauges"
FROM steps,
    LATERAL (SELECT (length / {_WINDOW})::float8 AS due) AS grid,
    LATERAL (SELECT count(wind_speed) AS scada, count(wind_speed_std) AS turbulence,
        count(hs) AS waves FROM windows
        WHERE turbine = {TURBINE} AND start >= edge AND start < edge + length) AS logged,
    LATERAL (SELECT count(DISTINCT start) AS gauges FROM measured
        WHERE turbine = {TURBINE} AND start >= edge AND start < edge + length AND seconds > 0
    ) AS gauged
ORDER BY edge"""

_LOST = "CASE kind WHEN 'value' THEN 'values' WHEN 'too_late' THEN 'late rows' ELSE 'rows' END"

# A row with a count of 0 has been withdrawn.
_REASONS = f"""
SELECT sum(count)::float8 AS "Count", {_LOST} AS "Lost", stream AS "Stream", reason AS "Reason"
FROM rejected WHERE count > 0 GROUP BY kind, stream, reason ORDER BY 1 DESC, reason LIMIT 200"""

_EXAMPLES = """
SELECT to_timestamp(time / 1e6) AS "Data time", turbine AS "Turbine", reason AS "Reason",
    found AS "Found", origin || coalesce(', ' || line, '') AS "Origin"
FROM ((SELECT * FROM rejected WHERE count > 0 AND time IS NOT NULL ORDER BY time DESC LIMIT 100)
    UNION ALL (SELECT * FROM rejected WHERE count > 0 AND time IS NULL ORDER BY key LIMIT 20)
) AS examples
ORDER BY time DESC NULLS LAST"""


def board() -> Dashboard:
    panels = [_turbines(), _completeness(), _coverage(), _sensors(), _reasons(), _examples()]
    return assemble("quality", panels, [choice("turbine", TURBINE_CHOICES)])


def _turbines() -> Panel:
    about = (
        "Counts of ten-minute windows with measured data, at the latest assessment. In those with "
        "no turbulence or no waves, the design climate's were assumed. The longest silent turbine "
        "is first. A name chooses that turbine for the plot below."
    )
    counts = "Windows", "Assimilated", "No turbulence", "No waves"
    fields = {
        **styles.linked("quality"),
        "Data until": styles.MOMENT,
        "Behind the farm": styles.DURATION,
        **dict.fromkeys(counts, styles.COUNT),
        "Faulty sensors": styles.RED_IF_ANY | {"custom.cellOptions": {"type": "color-text"}},
    }
    return rows(Content("Data by turbine", about, [Sql(_TURBINES)], (24, 8), fields))


def _completeness() -> Panel:
    about = (
        "The share of ten-minute windows with each kind of measured data, up to the turbine's "
        f"newest. Over more than {_STEPS} days, only the first day of each step is counted, so a "
        "short gap can pass unseen."
    )
    title = f"Completeness for the chosen turbine (sampled over more than {_STEPS} days)"
    content = Content(title, about, [Sql(_COMPLETENESS, "time_series")], (24, 8), {})
    return lines(content, "percentunit", "share of windows").min(0).max(1)


def _coverage() -> Panel:
    about = (
        "Shares of the time since commissioning, not of the damage: measured by gauges at the "
        "weld, modelled from other data, or assumed for want of data."
    )
    fields = styles.linked() | dict.fromkeys(styles.SOURCES, styles.SHARE)
    return rows(Content("Time by source", about, [Sql(_COVERAGE)], (12, 9), fields))


def _sensors() -> Panel:
    about = (
        "Judged from what each has measured, at the latest assessment. One that is unheard has "
        "sent nothing yet. A turbine that is silent as a whole shows in the first table instead."
    )
    fields = {
        "Fault": styles.words(**dict.fromkeys(get_args(Fault), "red"), unheard="orange"),
        "Left out": styles.COUNT,
        "Heard until": styles.MOMENT,
    }
    content = Content("Sensors", about, [Sql(_SENSORS)], (12, 9), fields)
    return rows(content, "The latest assessments list no sensor")


def _reasons() -> Panel:
    about = (
        "Measured data of the whole farm that was not used, whatever the time range: the 200 most "
        "frequent reasons. Duplicates are no loss, and are not listed."
    )
    fields = {"Count": styles.COUNT, "Reason": styles.WRAPPED}
    content = Content("Rejected, by reason", about, [Sql(_REASONS)], (10, 9), fields)
    return rows(content, "Nothing was rejected")


def _examples() -> Panel:
    about = "The 100 newest by the time they were measured, and 20 whose time could not be read."
    fields = {"Data time": styles.MOMENT | styles.width(160), "Reason": styles.WRAPPED}
    content = Content("Rejected, examples", about, [Sql(_EXAMPLES)], (14, 9), fields)
    return rows(content, "Nothing was rejected")
