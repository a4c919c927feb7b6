"""The parts of SQL that panels share. Each constant in `name AS (...)` form goes after a WITH.

A name never stands in the SQL or in a link, only its UTF-8 in hexadecimal. Quoting is not enough:
Grafana's `sqlstring` alters double quotes, and its server then expands macros and, in some
releases, strips `--` comments even within a literal.
"""

from windtwin.twin.history import LONGEST_LIFE, NO_VERDICT

_STEPS = 300


def key_of(name: str) -> str:
    return f"encode(convert_to({name}, 'UTF8'), 'hex')"


def _chosen(variable: str) -> str:
    """The address bar can set a variable to anything, hence the encoding."""
    name = f"convert_from(decode('${{{variable}:percentencode}}', 'hex'), 'UTF8')"
    # It would take the collation "C" from its second argument, and then no index would serve.
    return f'({name} COLLATE "default")'


TURBINE, WELD = _chosen("turbine"), _chosen("weld")

FARM = """
farm AS MATERIALIZED (
    SELECT name, f.* FROM farms, json_to_record(document::json)
        AS f(simulated boolean, target_annual_pf float8, turbines json))"""

TURBINE_CHOICES = f"""
WITH {FARM}
SELECT turbine AS __text, {key_of("turbine")} AS __value
FROM farm, json_array_elements_text(turbines) WITH ORDINALITY AS listed(turbine, place)
ORDER BY place"""


def latest(turbine: str | None = None) -> str:
    """`farm`, `turbines` and `welds`. A key that an earlier release did not write is null."""
    return f"""{FARM},
    turbines AS MATERIALIZED (
        SELECT turbine, place, target_annual_pf AS farm_target, a.*,
            a.model || CASE WHEN a.generic THEN ' (generic)' ELSE '' END AS model_label
        FROM farm
        CROSS JOIN json_array_elements_text(farm.turbines) WITH ORDINALITY AS listed(turbine, place)
        JOIN latest USING (turbine)
        CROSS JOIN json_to_record(document::json) AS a(
            as_of timestamptz, data_until timestamptz, model text, generic boolean,
            age_years float8, design_life_years float8, windows bigint, windows_assimilated bigint,
            windows_without_turbulence bigint, windows_without_waves bigint,
            governing_weld text, design_life_until date, years_beyond_design_life float8,
            extension_target_annual_pf float8, welds json, sensors json, alerts json)
        {f"WHERE turbine = {turbine}" if turbine else ""}),
    welds AS (
        SELECT turbine, weld, w.*, coalesce(w.target_annual_pf, farm_target) AS target,
            (w.permissible_life ->> 'years')::float8 AS life_years,
            row_number() OVER (PARTITION BY turbine ORDER BY weld = governing_weld DESC,
                (w.permissible_life ->> 'years')::float8, coalesce(w.annual_pf, 0) DESC,
                entry.place) AS life_rank,
            max(w.extreme_annual_pf) OVER (PARTITION BY turbine) AS highest_yield_pf
        FROM turbines
        CROSS JOIN json_each(turbines.welds) WITH ORDINALITY AS entry(weld, figures, place)
        CROSS JOIN json_to_record(figures) AS w(
            headings json, worst_heading_deg float8, damage float8, seconds json, annual_pf float8,
            cumulative_pf float8, annual_pf_by_year float8[], remaining_life_years json,
            extreme_annual_pf float8, lifetime_damage json, site_weight float8, unknown json,
            permissible_life json, extension_life json, annual_beta float8, target_year int,
            target_annual_pf float8, relative json, del_ratio float8, assumed_share float8,
            design_fatigue_factor float8, inspect_heading_deg float8, warnings text[],
            findings json, siblings json))"""


WELD_CHOICES = f"""
WITH {latest(TURBINE)}
SELECT weld AS __text, {key_of("weld")} AS __value FROM welds ORDER BY life_rank"""

#: After `latest`. An earlier release left the open alerts to their own table.
OPEN_ALERTS = """
open_alerts AS (
    SELECT turbine, a.* FROM turbines, json_to_recordset(turbines.alerts)
        AS a(id text, kind text, severity text, message text, since timestamptz, action text)
    UNION ALL
    SELECT turbine, id, kind, severity, message, to_timestamp(since / 1e6), action
    FROM turbines, LATERAL (
        SELECT DISTINCT ON (id) id, state, kind, severity, message, since, action
        FROM alerts WHERE alerts.turbine = turbines.turbine AND turbines.alerts IS NULL
        ORDER BY id, number DESC) AS changes
    WHERE state = 'firing')"""

#: Of a row of `open_alerts`: who has acknowledged it, and until when it is silenced.
RESPONSE = """
(SELECT coalesce(string_agg(said, ', '), 'none') FROM (
    SELECT DISTINCT ON (r.kind = 'acknowledge') CASE
        WHEN r.kind = 'acknowledge' THEN 'acknowledged by ' || entered_by
        WHEN to_timestamp(until / 1e6) > now() THEN 'silenced by ' || entered_by || ' until '
            || to_char(to_timestamp(until / 1e6) AT TIME ZONE 'UTC', 'YYYY-MM-DD') END AS said
    FROM responses AS r
    WHERE r.alert = open_alerts.id AND r.kind <> 'comment' AND NOT EXISTS (
        SELECT FROM alerts AS a WHERE a.turbine = r.turbine AND a.number > r.number
            AND a.id = r.alert AND (a.state = 'resolved' OR a.severity = 'critical'))
    ORDER BY r.kind = 'acknowledge', entered_at DESC) AS last)"""

#: Joins `worst` to a row that has a weld's `headings` and `worst_heading_deg`.
WORST_HEADING = """
LEFT JOIN LATERAL (
    SELECT * FROM json_to_recordset(headings)
        AS h(heading_deg float8, measured float8, modelled float8, assumed float8)
    WHERE heading_deg = worst_heading_deg) AS worst ON true"""


def years_of(life: str) -> str:
    """With `styles.LIFE`, what `years_text` writes."""
    return f"floor(10 * ({life} ->> 'years')::float8) / 10"


def until_of(life: str) -> str:
    """What `until_text` writes."""
    years, day = f"({life} ->> 'years')::float8", f"({life} ->> 'until')::date"
    return f"""
    CASE WHEN {years} >= {LONGEST_LIFE:g} THEN to_char({day}, '"beyond" YYYY')
        WHEN {years} = 0 THEN to_char({day}, '"ended" Mon YYYY')
        ELSE to_char({day}, 'Mon YYYY') END"""


_NO_VERDICT = NO_VERDICT.replace("'", "''")
#: Of a row of `welds`. Null if it has a permissible life.
WHY_NO_LIFE = f"""
CASE WHEN permissible_life IS NULL
    THEN coalesce(unknown ->> 'permissible_life', unknown ->> 'annual_pf', '{_NO_VERDICT}') END"""

#: Of a row of `welds`: the columns that every table of permissible lives starts with.
LIFE_COLUMNS = f"""
    {years_of("permissible_life")} AS "Permissible life",
    coalesce({until_of("permissible_life")}, {WHY_NO_LIFE}) AS "Until",
    CASE WHEN life_years >= {LONGEST_LIFE:g} THEN 'neither'
        ELSE permissible_life ->> 'governed_by' END AS "Governed by\""""

#: Of a row of `welds`. With a verdict, a null means more than that the figure is unknown.
VERDICT_COLUMNS = f"""{LIFE_COLUMNS},
    CASE WHEN permissible_life IS NOT NULL
        THEN coalesce(inspect_heading_deg || '°', 'all round') END AS "Inspect at",
    annual_pf AS "Annual Pf", annual_beta AS "Index", target AS "Target",
    coalesce(target_year::text, CASE WHEN permissible_life IS NOT NULL
        THEN 'not in {LONGEST_LIFE:g} years' END) AS "Passes target",
    del_ratio AS "DEL ratio\""""

#: For a row of `turbines`. Recent figures get a range that follows the clock.
LINK_COLUMNS = f"""
    {key_of("turbine")} AS link_turbine,
    coalesce((SELECT (min(a.as_of) / 1000 - 3600000)::text FROM assessments AS a
        WHERE a.turbine = turbines.turbine), 'now-30d') AS link_from,
    CASE WHEN as_of IS NULL OR as_of BETWEEN now() - interval '2 days' AND now() THEN 'now'
        ELSE (1000 * (extract(epoch FROM as_of)::bigint + 3600))::text END AS link_to"""


def span(table: str, time: str, condition: str = "true") -> str:
    """`span`: the part of the time range in which the chosen turbine has rows.

    If the range misses them, as after a replay of old data, it is all of them. Grafana then offers
    to zoom to the data, where it would otherwise show an empty panel.
    """
    return f"""
    span AS MATERIALIZED (
        SELECT CASE WHEN low <= high THEN low ELSE oldest END AS low,
            CASE WHEN low <= high THEN high ELSE newest END AS high
        FROM (SELECT min({time}) AS oldest, max({time}) AS newest FROM {table}
            WHERE turbine = {TURBINE} AND {condition}) AS whole,
        LATERAL (SELECT greatest(oldest, 1000000::bigint * $__unixEpochFrom()) AS low,
            least(newest, 1000000::bigint * $__unixEpochTo()) AS high) AS asked
        WHERE oldest IS NOT NULL)"""


def sampled(table: str, time: str, condition: str = "true") -> str:
    """`sampled`: the row that stood at each of some equal steps, found by a look into the index.

    So 25 years cost no more than a week, and every point is a figure that the twin published.
    """
    own = f"turbine = {TURBINE} AND {condition}"
    return f"""{span(table, time, condition)},
    moments AS MATERIALIZED (
        SELECT DISTINCT (SELECT max({time}) FROM {table} WHERE {own}
            AND {time} <= low + ((high - low) * (n / {_STEPS}.0))::bigint) AS moment
        FROM span, generate_series(0, {_STEPS}) AS n),
    sampled AS (
        SELECT to_timestamp(moment / 1e6) AS time, stored.* FROM moments,
        LATERAL (SELECT * FROM {table} WHERE {own} AND {time} = moment LIMIT 1) AS stored)"""


def assessed(path: str, record: str) -> str:
    """`assessed`: the columns `record` of the object at `path` in each sampled assessment."""
    return f"""{sampled("assessments", "as_of")},
    assessed AS (
        SELECT time, part.* FROM sampled,
        json_to_record(json_extract_path(document::json, {path})) AS part({record}))"""
