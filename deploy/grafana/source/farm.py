"""Every turbine's latest figures. The time range has no bearing on them."""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.source import styles
from deploy.grafana.source.history import (
    LINK_COLUMNS,
    OPEN_ALERTS,
    OVER_TARGET,
    WORST_HEADING,
    latest,
)
from deploy.grafana.source.panels import Content, Panel, Sql, assemble, figures, rows, scatter

_SUMMARY = f"""
WITH {latest()}, {OPEN_ALERTS}
SELECT name || CASE WHEN simulated THEN ' (simulated)' ELSE '' END AS "Farm",
    (SELECT max(as_of) FROM turbines) AS "As of (UTC)",
    target_annual_pf AS "Target, per year",
    (SELECT sum((annual_pf > target_annual_pf)::int) FROM welds WHERE risk_rank = 1)
        AS "Turbines over target",
    json_array_length(farm.turbines) - (SELECT count(annual_pf) FROM welds WHERE risk_rank = 1)
        AS "Turbines without figures",
    (SELECT count(*) FROM open_alerts) AS "Open alerts"
FROM farm"""

# The order is that of `inspection_order` in the dashboard service.
_RANKING = f"""
WITH {latest()}, {OPEN_ALERTS},
alerted AS (
    SELECT turbine, count(*) AS alert_count, bool_or(kind = 'stiffness_loss') AS softer,
        bool_or(kind = 'extreme_load') AS overloaded,
        bool_or(kind = 'extreme_pf_over_target') AS yielding
    FROM open_alerts GROUP BY turbine)
SELECT row_number() OVER (ORDER BY reasons = '', coalesce(annual_pf, 0) DESC, place) AS "Rank",
    turbine AS "Turbine", coalesce(nullif(reasons, ''), 'none') AS "Urgency", weld AS "Weld",
    annual_pf AS "Annual Pf", {OVER_TARGET} AS "Over target",
    highest_yield_pf AS "Yield Pf", damage AS "Life used",
    measured / nullif(damage, 0) AS "Measured", modelled / nullif(damage, 0) AS "Modelled",
    assumed / nullif(damage, 0) AS "Assumed", age_years AS "Age",
    coalesce(alert_count, 0) AS "Alerts", model_label AS "Model", data_until AS "Data until",
    {LINK_COLUMNS}
FROM turbines JOIN welds USING (turbine) LEFT JOIN alerted USING (turbine)
{WORST_HEADING}
CROSS JOIN concat_ws(', ', CASE WHEN annual_pf > target THEN 'over target' END,
    CASE WHEN softer THEN 'stiffness loss' END,
    CASE WHEN overloaded THEN 'extreme load' END,
    CASE WHEN yielding THEN 'yielding' END) AS reasons
WHERE risk_rank = 1
ORDER BY 1"""

_LIFE = f"""
WITH {latest()}
SELECT DISTINCT ON (place) age_years / design_life_years AS "Age over design life",
    damage AS "Life used", turbine AS "Turbine", weld AS "Weld", model_label AS "Model"
FROM turbines JOIN welds USING (turbine)
WHERE damage IS NOT NULL
ORDER BY place, damage DESC"""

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
    concat_ws(' ', message, action) AS "Finding and action", id AS "Id", {LINK_COLUMNS}
FROM turbines JOIN open_alerts USING (turbine)
ORDER BY severity <> 'critical', id"""


def board() -> Dashboard:
    return assemble("farm", [_summary(), _ranking(), _life(), _alerts()])


def _summary() -> Panel:
    about = (
        "The latest figures, whatever the time range. The target is the farm file's, for the "
        "modelled probability of a weld's fatigue failure in a year."
    )
    fields = {
        "As of (UTC)": styles.MOMENT,
        "Target, per year": styles.PROBABILITY,
        "Turbines over target": styles.RED_IF_ANY,
        "Turbines without figures": styles.COUNT,
        "Open alerts": styles.RED_IF_ANY,
    }
    return figures(Content("Latest figures", about, [Sql(_SUMMARY)], (24, 4), fields))


def _ranking() -> Panel:
    about = (
        "Each turbine's weld with the highest modelled probability of fatigue failure in the "
        "coming year (Annual Pf). Turbines over the target or with a structural alert come first. "
        "Yield Pf is the highest annual probability of yielding at any of its welds. "
        "Life used is Miner's sum at the worst heading. Its shares are measured by gauges, "
        "modelled from other data, or assumed for want of data. A generic model is sized from a "
        "datasheet alone."
    )
    fields = {
        "Rank": styles.COUNT | styles.width(60),
        **dict.fromkeys(("Annual Pf", "Yield Pf"), styles.PROBABILITY),
        "Over target": styles.words(now="red"),
        **dict.fromkeys(("Life used", *styles.SOURCES), styles.SHARE),
        "Age": styles.YEARS,
        "Alerts": styles.COUNT | styles.width(70),
        "Model": styles.width(180),
        "Data until": styles.MOMENT | styles.width(140),
        **styles.linked(),
    }
    return rows(Content("Inspection order", about, [Sql(_RANKING)], (24, 10), fields))


def _life() -> Panel:
    about = (
        "One point a turbine: Miner's sum of its most damaged weld, measured, modelled and assumed "
        "together, without design fatigue factor. Above the line, it would reach 100 % before the "
        "design life ends. A generic model is sized to follow the line in the design climate."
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
        "Since": styles.MOMENT | styles.width(140),
        "Finding and action": styles.WRAPPED,
    }
    return rows(Content("Open alerts", about, [Sql(_ALERTS)], (15, 11), fields), "No open alert")
