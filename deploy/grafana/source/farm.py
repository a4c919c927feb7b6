"""Every turbine's latest figures. The time range has no bearing on them."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.source import styles
from deploy.grafana.source.history import (
    LINK_COLUMNS,
    OPEN_ALERTS,
    RESPONSE,
    VERDICT_COLUMNS,
    latest,
    years_of,
)
from deploy.grafana.source.panels import Content, Panel, Sql, assemble, figures, rows, scatter

_SUMMARY = f"""
WITH {latest()}, {OPEN_ALERTS}
SELECT name || CASE WHEN simulated THEN ' (simulated)' ELSE '' END AS "Farm",
    (SELECT max(as_of) FROM turbines) AS "As of (UTC)",
    (SELECT min({years_of("permissible_life")}) FROM welds) AS "Shortest permissible life",
    (SELECT sum((life_years = 0)::int) FROM welds WHERE life_rank = 1)
        AS "Turbines with life ended",
    json_array_length(farm.turbines) - (SELECT count(life_years) FROM welds WHERE life_rank = 1)
        AS "Turbines without a verdict",
    (SELECT count(*) FROM open_alerts) AS "Open alerts"
FROM farm"""

# The order is that of `inspection_order` in the dashboard service.
_RANKING = f"""
WITH {latest()}, {OPEN_ALERTS},
alerted AS (
    SELECT turbine, count(*) AS alert_count, bool_or(kind = 'stiffness_loss') AS softer,
        bool_or(kind = 'crack_found') AS cracked,
        bool_or(kind = 'extreme_load') AS overloaded,
        bool_or(kind = 'extreme_pf_over_target') AS yielding,
        bool_or(kind = 'model_mismatch') AS mismatched
    FROM open_alerts GROUP BY turbine)
SELECT row_number() OVER (ORDER BY reasons = '', life_years, coalesce(annual_pf, 0) DESC, place)
        AS "Rank",
    turbine AS "Turbine", coalesce(nullif(reasons, ''), 'none') AS "Urgency", weld AS "Weld",
    {VERDICT_COLUMNS}, damage AS "Damage", assumed_share AS "Assumed",
    highest_yield_pf AS "Yield Pf", age_years AS "Age",
    coalesce(alert_count, 0) AS "Alerts", model_label AS "Model", data_until AS "Data until",
    {LINK_COLUMNS}
FROM turbines JOIN welds USING (turbine) LEFT JOIN alerted USING (turbine)
CROSS JOIN concat_ws(', ', CASE WHEN life_years = 0 THEN 'life ended'
        WHEN life_years IS NULL AND annual_pf > target THEN 'over target' END,
    CASE WHEN cracked THEN 'crack found' END,
    CASE WHEN softer THEN 'stiffness loss' END,
    CASE WHEN overloaded THEN 'extreme load' END,
    CASE WHEN yielding THEN 'yielding' END,
    CASE WHEN mismatched THEN 'model mismatch' END) AS reasons
WHERE life_rank = 1
ORDER BY 1"""

_LIFE = f"""
WITH {latest()}
SELECT DISTINCT ON (place) age_years / design_life_years AS "Age over design life",
    coalesce((relative ->> 'life_used')::float8, damage * coalesce(design_fatigue_factor, 1))
        AS "Life used",
    turbine AS "Turbine", weld AS "Weld", model_label AS "Model"
FROM turbines JOIN welds USING (turbine)
WHERE damage IS NOT NULL
ORDER BY place, 2 DESC"""

_AS_DESIGNED = f"""
WITH {latest()}
SELECT share AS "Age over design life", share AS "Used up at the design life"
FROM (SELECT max(age_years / design_life_years) AS oldest FROM turbines) AS ages,
    unnest(ARRAY[0, oldest]) AS share
WHERE oldest IS NOT NULL
ORDER BY 1"""

_ALERTS = f"""
WITH {latest()}, {OPEN_ALERTS}
SELECT turbine AS "Turbine", severity AS "Severity", since AS "Since",
    concat_ws(' ', message, action) AS "Finding and action", {RESPONSE} AS "Response",
    id AS "Id", {LINK_COLUMNS}
FROM turbines JOIN open_alerts USING (turbine)
ORDER BY severity <> 'critical', id"""


def board() -> Dashboard:
    return assemble("farm", [_summary(), _ranking(), _life(), _alerts()])


def _summary() -> Panel:
    about = (
        "The latest figures, whatever the time range. Permissible life is modelled. It ends when a "
        "weld's annual failure probability passes its target, or its damage reaches its limit."
    )
    fields = {
        "As of (UTC)": styles.MOMENT,
        "Shortest permissible life": styles.LIFE,
        "Turbines with life ended": styles.RED_IF_ANY,
        "Turbines without a verdict": styles.COUNT,
        "Open alerts": styles.RED_IF_ANY,
    }
    return figures(Content("Latest figures", about, [Sql(_SUMMARY)], (24, 4), fields))


def _ranking() -> Panel:
    about = (
        "Each turbine's weld with the shortest modelled permissible life. Turbines with an ended "
        "life or a structural alert come first. Annual Pf is the probability of fatigue failure in "
        "the coming year, and Index its reliability index. DEL ratio is the site's load over the "
        "design's. Damage is Miner's sum at the worst heading, and Assumed its share that rests on "
        "no data. Yield Pf is the highest annual probability of yielding at any of its welds. A "
        "generic model is sized from a datasheet alone."
    )
    fields = {
        "Rank": styles.COUNT | styles.width(60),
        **styles.VERDICT_FIELDS,
        "Damage": styles.DAMAGE,
        "Assumed": styles.SHARE,
        "Yield Pf": styles.PROBABILITY,
        "Age": styles.YEARS,
        "Alerts": styles.COUNT | styles.width(70),
        "Model": styles.width(180),
        "Data until": styles.MOMENT | styles.width(160),
        **styles.linked(),
    }
    return rows(Content("Inspection order", about, [Sql(_RANKING)], (24, 10), fields))


def _life() -> Panel:
    about = (
        "One point a turbine, for its weld that is nearest to the damage limit: its share of the "
        "design's damage, or on a real wall Miner's sum times the design fatigue factor. Measured, "
        "modelled and assumed damage all count. Above the line, it would reach 100 % before the "
        "design life ends."
    )
    share = styles.SHARE | {"min": 0}
    fields = {
        "Age over design life": share | {"custom.axisLabel": "Age over design life"},
        "Life used": share | styles.coloured("blue") | {"custom.pointSize.fixed": 9},
        "Used up at the design life": share | styles.coloured("red") | {"custom.show": "lines"},
    }
    queries = [Sql(_LIFE), Sql(_AS_DESIGNED)]
    return scatter(Content("Life used against age", about, queries, (9, 11), fields))


def _alerts() -> Panel:
    about = (
        "Open at each turbine's latest assessment, however old that is. Alerts on loads, changes "
        "and sensors rest on measured data, and those on probability and life on modelled figures."
    )
    fields = {
        **styles.linked(),
        "Severity": styles.SEVERITY,
        "Since": styles.MOMENT | styles.width(160),
        "Finding and action": styles.WRAPPED,
    }
    return rows(Content("Open alerts", about, [Sql(_ALERTS)], (15, 11), fields), "No open alert")
