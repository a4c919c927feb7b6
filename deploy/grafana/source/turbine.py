"""One turbine: its latest figures, and its history in event time."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.source import styles
from deploy.grafana.source.history import (
    LIFE_COLUMNS,
    LINK_COLUMNS,
    OPEN_ALERTS,
    TURBINE,
    TURBINE_CHOICES,
    VERDICT_COLUMNS,
    WELD,
    WELD_CHOICES,
    WHY_NO_LIFE,
    WORST_HEADING,
    assessed,
    latest,
    sampled,
    until_of,
    years_of,
)
from deploy.grafana.source.panels import (
    Content,
    Panel,
    Sql,
    assemble,
    choice,
    curve,
    rows,
    stacked,
    steps,
)

_OF_WELD = f"'welds', {WELD}"
_GENERIC = " A generic model, named so at the top, makes this a rough guide."
_FACTOR = "none", "factor on the model", 3
#: Each one's title, unit, axis and decimals.
_PARAMETERS = {
    "soil_stiffness": ("Soil stiffness", *_FACTOR),
    "tower_thickness": ("Tower thickness", *_FACTOR),
    "damping": ("Damping", *_FACTOR),
    "rotor_imbalance_kg_m": ("Rotor imbalance", "suffix:kg m", "mass times radius", 0),
    "yaw_misalignment_deg": ("Yaw misalignment", "degree", "angle", 1),
}

_SUMMARY = f"""
WITH {latest(TURBINE)}, {OPEN_ALERTS}
SELECT turbine AS "Turbine", {LIFE_COLUMNS}, weld AS "Governing weld",
    years_beyond_design_life AS "Beyond design life", age_years AS "Age",
    design_life_years AS "Design life", model_label AS "Model",
    CASE WHEN simulated THEN 'simulated' ELSE 'from the farm' END AS "Data",
    as_of AS "As of", data_until AS "Data until",
    (SELECT count(*) FROM open_alerts) AS "Open alerts", {LINK_COLUMNS}
FROM turbines JOIN welds USING (turbine), farm
WHERE life_rank = 1"""

_VERDICTS = f"""
WITH {latest(TURBINE)}
SELECT weld AS "Weld", {VERDICT_COLUMNS},
    coalesce(round((relative ->> 'life_used')::numeric, 2)::text,
        CASE WHEN permissible_life IS NOT NULL THEN 'judged on its wall' END) AS "Life used",
    coalesce({until_of("extension_life")},
        CASE WHEN permissible_life IS NOT NULL THEN 'no such target' END) AS "Extended until",
    coalesce(nullif(array_to_string(warnings, ' '), ''), {WHY_NO_LIFE}, 'nothing') AS "To check"
FROM welds
ORDER BY life_rank"""

_WELDS = f"""
WITH {latest(TURBINE)}
SELECT weld AS "Weld", damage AS "Damage", measured AS "Measured", modelled AS "Modelled",
    assumed AS "Assumed", (lifetime_damage ->> 'mean')::float8 AS "At design life",
    site_weight AS "Own climate", cumulative_pf AS "Pf so far", extreme_annual_pf AS "Yield Pf",
    (remaining_life_years ->> 'p10')::float8 AS "To fracture, p10",
    (remaining_life_years ->> 'p50')::float8 AS "To fracture, p50",
    coalesce(unknown ->> 'remaining_life_years', 'all known') AS "Why unknown"
FROM welds {WORST_HEADING}
ORDER BY life_rank"""

_FINDINGS = f"""
WITH {latest(TURBINE)}
SELECT weld AS "Weld", e.date AS "Date", e.summary AS "Finding or repair",
    coalesce('no. ' || e.unused, 'yes') AS "Counts",
    coalesce(e.entered_by, 'the farm file') AS "Entered by",
    {until_of("permissible_life")} AS "Until",
    {until_of("findings -> 'permissible_life_without'")} AS "Without findings",
    coalesce(round((findings #>> '{{crack,through_wall_years,p50}}')::numeric, 1) || ' years',
        CASE WHEN findings ->> 'crack' IS NULL THEN 'no crack' ELSE 'too long to compute' END)
        AS "Through the wall in"
FROM welds, json_to_recordset(findings -> 'events')
    AS e(date text, summary text, unused text, entered_by text)
ORDER BY e.date DESC, life_rank"""

_LIFE = f"""
WITH {assessed(_OF_WELD, "permissible_life json")}
SELECT time, {years_of("permissible_life")} AS "Permissible life" FROM assessed ORDER BY time"""

_PROJECTION = f"""
WITH {latest(TURBINE)}
SELECT age_years + n - 1 AS "Age", pf AS "Annual Pf", target AS "Target"
FROM turbines JOIN welds USING (turbine),
    unnest(coalesce(nullif(annual_pf_by_year, '{{}}'), ARRAY[annual_pf]))
        WITH ORDINALITY AS ahead(pf, n)
WHERE weld = {WELD} AND pf IS NOT NULL
ORDER BY n"""

_RISK = f"""
WITH {latest(TURBINE)}, {assessed(_OF_WELD, "annual_pf float8")}
SELECT time, annual_pf AS "Annual Pf", (SELECT target FROM welds WHERE weld = {WELD}) AS "Target"
FROM assessed ORDER BY time"""

_MODEL_FREQUENCY = f"""
WITH {assessed("'frequency_hz'", "fore_aft float8, side_side float8")}
SELECT time, fore_aft AS "Modelled, fore-aft", side_side AS "Modelled, side-side"
FROM assessed ORDER BY time"""

_TRACKED_FREQUENCY = f"""
WITH {sampled("findings", "start", "frequency_hz IS NOT NULL")}
SELECT time, CASE axis WHEN 'fore_aft' THEN frequency_hz END AS "Measured, fore-aft",
    CASE axis WHEN 'side_side' THEN frequency_hz END AS "Measured, side-side"
FROM sampled ORDER BY time"""

_CHANGES = f"""
SELECT to_timestamp(time / 1e6) AS "When", state AS "State", severity AS "Severity",
    concat_ws(' ', message, action) AS "Finding and action", id AS "Id"
FROM alerts WHERE turbine = {TURBINE} ORDER BY number DESC LIMIT 200"""


def board() -> Dashboard:
    panels = [_summary(), _verdicts(), _life(), _projection(), _risk()]
    panels += [
        _welds(),
        _damage(),
        _booked(),
        _frequency(),
        *map(_parameter, _PARAMETERS),
        _findings(),
        _changes(),
    ]
    variables = [choice("turbine", TURBINE_CHOICES), choice("weld", WELD_CHOICES)]
    return assemble("turbine", panels, variables)


def _summary() -> Panel:
    about = (
        "The latest assessment, whatever the time range. The permissible life is the shortest of "
        "its welds'. A generic model is sized from a datasheet alone."
    )
    fields = {
        **styles.linked(),
        **dict.fromkeys(("As of", "Data until"), styles.MOMENT),
        **styles.LIFE_FIELDS,
        **dict.fromkeys(("Beyond design life", "Age", "Design life"), styles.YEARS),
        "Open alerts": styles.RED_IF_ANY | {"custom.cellOptions": {"type": "color-text"}},
    }
    title = "Latest assessment (click the turbine's name to see its whole history)"
    return rows(Content(title, about, [Sql(_SUMMARY)], (24, 4), fields))


def _verdicts() -> Panel:
    about = (
        "Modelled at the latest assessment. A weld's permissible life ends when its probability of "
        "fatigue failure in a year (Annual Pf) passes its target, or when its damage reaches its "
        "limit. Index is the annual reliability index. DEL ratio is the site's load over the "
        "design's, and Life used the share of the design's damage that is done. Extended until is "
        "the end of its life under the farm's target for life extension."
    )
    fields = styles.VERDICT_FIELDS | {"To check": styles.WRAPPED}
    return rows(Content("Verdict by weld", about, [Sql(_VERDICTS)], (24, 6), fields))


def _life() -> Panel:
    about = (
        "Modelled for the chosen weld, and counted from each assessment. 100 means that or more. "
        "The assessments of an earlier release have none."
    )
    fields = {"Permissible life": styles.LIFE | styles.coloured("blue")}
    title = "Permissible life as assessed"
    content = Content(title, about, [Sql(_LIFE, "time_series")], (8, 9), fields)
    return steps(content, "suffix:years", "years left").min(0)


def _welds() -> Panel:
    about = (
        "The latest figures. Damage is Miner's sum at the worst heading: measured by gauges, "
        "modelled from other data, or assumed for want of data. Own climate is the weight of the "
        "turbine's data in the assumed past and the future. Pf so far is the probability of "
        "fatigue failure up to now, and Yield Pf the annual probability of yielding. The time to "
        "fracture is not how long the weld may stay in service."
    )
    fields = {
        **dict.fromkeys(("Pf so far", "Yield Pf"), styles.PROBABILITY),
        **dict.fromkeys(("Damage", *styles.SOURCES, "At design life"), styles.DAMAGE),
        "Own climate": styles.SHARE,
        **dict.fromkeys(("To fracture, p10", "To fracture, p50"), styles.YEARS),
    }
    return rows(Content("Welds", about + _GENERIC, [Sql(_WELDS)], (24, 5), fields))


def _by_source(title: str, about: str, *sources: str) -> Panel:
    query = f"""
    WITH {assessed(_OF_WELD, "headings json, worst_heading_deg float8")}
    SELECT time, {", ".join(f'{source.lower()} AS "{source}"' for source in sources)}
    FROM assessed {WORST_HEADING} ORDER BY time"""
    fields = {source: styles.SOURCES[source] for source in sources}
    content = Content(title, about + _GENERIC, [Sql(query, "time_series")], (12, 9), fields)
    return stacked(content, "sci", "Miner's sum").decimals(2)


def _damage() -> Panel:
    about = (
        "The chosen weld since commissioning, at the heading that was worst at each time: measured "
        "by its gauges, modelled from other data, or assumed for want of data."
    )
    return _by_source("Damage by source", about, *styles.SOURCES)


def _booked() -> Panel:
    about = "The measured and modelled parts alone, which assumed years would otherwise dwarf."
    return _by_source("Damage from data", about, "Measured", "Modelled")


def _projection() -> Panel:
    about = (
        "Modelled for the chosen weld from the latest assessment: fatigue failure in the year that "
        "starts at each age, given survival until then. It runs at least to the end of the design "
        "life. The permissible life ends a year after the line meets the target. A single point "
        "means that the assessment has no projection. The axis ends at 1e-12."
    )
    fields = {
        "Age": styles.YEARS | {"custom.axisLabel": "Age"},
        "Annual Pf": styles.LOG_PROBABILITY | styles.coloured("blue"),
        "Target": styles.TARGET,
    }
    title = "Annual failure probability to end of life"
    return curve(Content(title, about + _GENERIC, [Sql(_PROJECTION)], (8, 9), fields), "Age")


def _risk() -> Panel:
    about = (
        "Modelled for the chosen weld: fatigue failure in the coming year, as it was assessed at "
        "each time, against its target of today. The axis ends at 1e-12."
    )
    fields = {
        "Annual Pf": styles.LOG_PROBABILITY | styles.coloured("blue"),
        "Target": styles.TARGET,
    }
    title = "Annual failure probability as assessed"
    content = Content(title, about + _GENERIC, [Sql(_RISK, "time_series")], (8, 9), fields)
    return steps(content, "sci", "per year")


def _frequency() -> Panel:
    about = (
        "Points are measured, each in one ten-minute window. Lines are modelled, from the "
        "parameters beside this. Without points, nothing has confirmed the lines."
    )
    fields = {
        "Modelled, fore-aft": styles.coloured("blue"),
        "Modelled, side-side": styles.coloured("purple"),
        "Measured, fore-aft": styles.POINTS | styles.coloured("green"),
        "Measured, side-side": styles.POINTS | styles.coloured("orange"),
    }
    queries = [Sql(query, "time_series") for query in (_MODEL_FREQUENCY, _TRACKED_FREQUENCY)]
    content = Content("First frequency", about, queries, (8, 8), fields)
    return steps(content, "suffix:Hz", "frequency").decimals(4)


def _parameter(name: str) -> Panel:
    title, unit, axis, decimals = _PARAMETERS[name]
    record = "mean float8, low float8, high float8, estimated boolean, unconfirmed boolean"
    doubted = name == "yaw_misalignment_deg"
    query = f"""
    WITH {assessed(f"'parameters', '{name}'", record)}
    SELECT time, CASE WHEN estimated AND unconfirmed IS NOT TRUE THEN mean END AS "Estimated",
        CASE WHEN NOT estimated AND unconfirmed IS NOT TRUE THEN mean END AS "Assumed",
        {'CASE WHEN unconfirmed THEN mean END AS "Unconfirmed",' if doubted else ""}
        high AS "97.5 %", low AS "2.5 %"
    FROM assessed ORDER BY time"""
    about = (
        "Modelled: the filter's mean and its 95 % band. The mean is dashed and called assumed "
        "while the data has told little more than the prior."
    )
    edge = styles.coloured("blue") | {"custom.lineWidth": 0, "custom.showPoints": "never"}
    fields = {
        "Estimated": styles.coloured("blue") | {"custom.lineWidth": 2},
        "Assumed": styles.SOURCES["Assumed"] | styles.DASHED,
        "97.5 %": edge | {"custom.fillBelowTo": "2.5 %", "custom.fillOpacity": 20},
        "2.5 %": edge,
    }
    if doubted:
        about += " What an anemometer's artefact would explain is unconfirmed, and adds no damage."
        fields["Unconfirmed"] = styles.coloured("orange") | styles.DASHED
    content = Content(title, about, [Sql(query, "time_series")], (8, 8), fields)
    return steps(content, unit, axis).decimals(decimals)


def _findings() -> Panel:
    about = (
        "The inspections and repairs that stand, as they were entered. The last three columns are "
        "modelled, and are the weld's with all of them."
    )
    fields = {"Finding or repair": styles.WRAPPED, "Counts": styles.WRAPPED}
    content = Content("Inspections and repairs", about, [Sql(_FINDINGS)], (24, 6), fields)
    return rows(content, "None is on record")


def _changes() -> Panel:
    about = (
        "The newest 200 messages on this turbine's alerts, whatever the time range. Each says "
        "what was measured or modelled."
    )
    fields = {
        "When": styles.MOMENT | styles.width(160),
        "State": styles.words(firing="red", resolved="green") | styles.width(90),
        "Severity": styles.SEVERITY,
        "Finding and action": styles.WRAPPED,
        "Id": styles.width(240),
    }
    return rows(Content("Alert history", about, [Sql(_CHANGES)], (24, 8), fields), "No alert yet")
