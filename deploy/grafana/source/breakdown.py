"""Where one weld's damage came from. It is the library's breakdown and attribution, in SQL.

Each panel reads every window in the time range, so this dashboard does not refresh by itself.
"""

from grafana_foundation_sdk.models.dashboard import Dashboard

from deploy.grafana.source import styles
from deploy.grafana.source.history import (
    TURBINE,
    TURBINE_CHOICES,
    WELD,
    WELD_CHOICES,
    WORST_HEADING,
    latest,
)
from deploy.grafana.source.panels import Content, Panel, Sql, assemble, choice, rows
from windtwin.core.time import DAY, HOUR, SECOND, WINDOW, WINDOW_S, YEAR_S
from windtwin.twin.attribution import OPERATIONS, ROUNDING
from windtwin.twin.breakdown import (
    EVENTS,
    MOST_EVENTS,
    NOT_KNOWN,
    RUNNING,
    STANDING,
    STORM_HS,
    STORM_LULL,
    STORM_WIND,
    THINNED_OUT,
    UNATTRIBUTED,
    WIND_BIN,
)
from windtwin_services.dashboard.packing import KEY_BYTES

_ALWAYS = 2**62
_PER_HOUR = HOUR // WINDOW


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(f"'{name}'" for name in names)


def _float32(four: str) -> str:
    """PostgreSQL has no cast from bytes to a float. What is under 3e-38 counts as 0."""
    b0, b1, b2, b3 = (f"get_byte({four}, {n})" for n in range(4))
    return f"""CASE WHEN {b3} = 0 THEN 0 ELSE (({b2} | 128) * 65536 + {b1} * 256 + {b0})
        * power(2::float8, {b3} * 2 + ({b2} >> 7) - 150) END"""


def _float64(eight: str) -> str:
    """To eleven digits. What is under 1e-149 counts as 0, so that no product underflows."""
    b2, b3, b4, b5, b6, b7 = (f"get_byte({eight}, {n})" for n in range(2, 8))
    return f"""CASE WHEN {b7} & 127 < 33 THEN 0 ELSE (1 - 2 * ({b7} >> 7))
        * ((({b6} & 15) + 16) * 4294967296 + {b5} * 16777216::bigint + {b4} * 65536 + {b3} * 256
        + {b2}) * power(2::float8, ({b7} & 127) * 16 + ({b6} >> 4) - 1059) END"""


# A range that holds none of the turbine's windows stands for all of them, as on the other boards.
_CHOSEN = f"""{latest(TURBINE)},
asked AS (
    SELECT 1000000::bigint * $__unixEpochFrom() AS low, 1000000::bigint * $__unixEpochTo() AS high),
weld AS MATERIALIZED (
    SELECT worst_heading_deg, worst.measured, worst.modelled, sized, doubted, corrected, until,
        greatest(coalesce((assumed - initial) / nullif((seconds ->> 'assumed')::float8, 0),
            (own -> 'damage_per_year' ->> 'mean')::float8 / {YEAR_S})
            * ((seconds ->> 'measured')::float8 + (own ->> 'sensed_seconds')::float8)
            - measured, 0) AS shortfall,
        (SELECT n::int - 1 FROM farms,
            json_array_elements_text(document::json -> 'headings_deg') WITH ORDINALITY AS h(deg, n)
            WHERE deg::float8 = worst_heading_deg) AS heading,
        design_life_years * {YEAR_S * SECOND / DAY} * CASE WHEN used IS NULL OR sized THEN factor
            WHEN damage > initial THEN (used - initial * factor) / (damage - initial) END AS days,
        CASE WHEN met THEN low ELSE -{_ALWAYS} END AS low,
        least(CASE WHEN met THEN high END, until) AS high
    FROM asked, turbines JOIN welds USING (turbine) {WORST_HEADING},
    LATERAL (SELECT turbines.welds -> weld AS own) AS whole,
    LATERAL (SELECT (relative ->> 'life_used')::float8 AS used,
        coalesce(design_fatigue_factor, 1) AS factor,
        coalesce((own ->> 'initial_damage')::float8, 0) AS initial,
        own ->> 'model_correction' IS NOT NULL AS corrected,
        (extract(epoch FROM data_until) * 1000000)::bigint AS until,
        EXISTS (SELECT FROM json_to_recordset(alerts) AS a(id text, evidence json)
            WHERE id = 'model_mismatch/' || turbine || '/' || weld
            AND (evidence ->> 'gauges_over_model')::float8 < 1) AS doubted,
        EXISTS (SELECT FROM windows
            WHERE turbine = {TURBINE} AND start >= low AND start < high) AS met) AS given,
    LATERAL (SELECT coalesce(abs(used - damage * factor) <= 1e-12 * used, false) AS sized) AS wall
    WHERE weld = {WELD} AND worst_heading_deg IS NOT NULL AND until IS NOT NULL)"""


def _own(table: str) -> str:
    """A rescaled weld's factors come from all of its windows, whatever the time range."""
    whole = "WHEN sized OR doubted OR corrected THEN"
    return f"""{table}.turbine = {TURBINE}
        AND {table}.start >= (SELECT CASE {whole} -{_ALWAYS} ELSE low END FROM weld)
        AND {table}.start < (SELECT CASE {whole} until ELSE high END FROM weld)"""


def _codes(names: tuple[str, ...]) -> str:
    return ", ".join(str(OPERATIONS.index(name) + 1) for name in names)


_EIGHT = "substr(damage, (SELECT 1 + 8 * heading FROM weld), 8)"
_LOW, _HIGH = "(SELECT low FROM weld)", "(SELECT high FROM weld)"
_NONE = "NULL::float8, NULL::float8, NULL::float8"
# The planner cannot know how many rows the range holds, and a join that it takes for small would
# run for hours. So the tables are merged in the order of their indexes, in one pass with no join.
_BOOKED = f"""{_CHOSEN},
places AS MATERIALIZED (
    SELECT array_agg(key) AS keys,
        array_agg(1 + damage_at + 4 * ((SELECT heading FROM weld) % damage_count)) AS firsts
    FROM layouts WHERE layouts.weld = {WELD}),
pieces AS (
    SELECT * FROM (
        SELECT turbine, start, 1 AS source, wind_speed, power, hs, NULL::int AS operation,
            false AS sensed, NULL::text AS of_weld, NULL::bytea AS bytes FROM windows
        UNION ALL
        SELECT turbine, start, 2, {_NONE}, array_position(ARRAY[{_listed(OPERATIONS)}], operation),
            sensed_by IS NOT NULL, NULL::text, substr(modelled, (SELECT firsts FROM places)[
                array_position((SELECT keys FROM places), substr(modelled, 1, {KEY_BYTES}))], 4)
        FROM findings
        UNION ALL
        SELECT turbine, start, 3, {_NONE}, NULL::int, false, weld, {_EIGHT} FROM modelled
        UNION ALL
        SELECT turbine, start, 4, {_NONE}, NULL::int, seconds = {WINDOW_S}, weld, {_EIGHT}
        FROM measured) AS stored
    WHERE {_own("stored")} AND (of_weld IS NULL OR of_weld = {WELD})
    ORDER BY start),
joined AS (
    SELECT start, max(wind_speed) AS wind_speed, max(power) AS power, max(hs) AS hs,
        max(operation) AS operation, bool_or(sensed) AS sensed,
        max({_float64("bytes")}) FILTER (WHERE source = 4) AS measured,
        coalesce(max({_float32("bytes")}) FILTER (WHERE source = 2),
            max({_float64("bytes")}) FILTER (WHERE source = 3)) AS modelled
    FROM pieces GROUP BY start HAVING min(source) = 1 ORDER BY start),
booked AS (
    SELECT start, wind_speed, power, hs, operation, sensed, coalesce(measured, 0) AS measured,
        coalesce(modelled, mean, 0) AS modelled, mean IS NOT NULL AS thin,
        start >= {_LOW} AND start < {_HIGH} AS within
    FROM (SELECT *, CASE WHEN modelled IS NULL THEN (SELECT {_float64("bytes")} FROM thinned,
        LATERAL (SELECT {_EIGHT} AS bytes OFFSET 0) AS at_heading
        WHERE turbine = {TURBINE} AND thinned.weld = {WELD}
        AND thinned.start = joined.start - (joined.start % {DAY} + {DAY}) % {DAY}) END AS mean
        FROM joined OFFSET 0) AS with_days)"""

#: After `_BOOKED`. The storms' edges are in order, so an odd bucket between them is a storm.
_EVENTS = f"""
rough AS (
    SELECT start, lag(start) OVER in_time AS before, lead(start) OVER in_time AS after
    FROM windows WHERE turbine = {TURBINE} AND start >= {_LOW} AND start < {_HIGH}
    AND (wind_speed >= {STORM_WIND} OR hs >= {STORM_HS}) WINDOW in_time AS (ORDER BY start)),
storms AS MATERIALIZED (
    SELECT coalesce(array_agg(edge ORDER BY edge), '{{}}') AS edges
    FROM rough, LATERAL (VALUES (start, start - before), (start + 1, after - start)) AS e(edge, gap)
    WHERE gap IS NULL OR gap > {STORM_LULL + WINDOW}),
marked AS (
    SELECT *, width_bucket(start, (SELECT edges FROM storms)) AS bucket,
        lag(CASE WHEN within AND operation IN ({_codes(STANDING)}) THEN start END)
            OVER (ORDER BY start) = start - {WINDOW} AS stood
    FROM booked),
events AS (
    SELECT *, NOT thin AND bucket % 2 = 1 AS stormy,
        NOT thin AND bucket % 2 = 0
            AND (operation NOT IN ({_codes(RUNNING)}) OR stood) IS TRUE AS stopped
    FROM marked)"""

_THINNED_CODE, _UNKNOWN_CODE = 10**6 + 1, 10**6
_LATE = f"WHEN {_THINNED_CODE} THEN '{THINNED_OUT}' WHEN {_UNKNOWN_CODE} THEN '{NOT_KNOWN}'"


def _sorted(code: str, source: str) -> str:
    """`sorted`: the windows in the time range by their code, scaled as in the status."""
    return f"""
    grouped AS MATERIALIZED (
        SELECT CASE WHEN within THEN {code} END AS code, within, sensed, power IS NULL AS unmetered,
            sum(measured) AS measured, sum(modelled) AS modelled, count(*) AS windows,
            sum(power) AS power, min(start) AS first, max(start) AS last,
            max(wind_speed) AS wind_speed, max(hs) AS hs
        FROM {source} GROUP BY 1, 2, 3, 4),
    factors AS MATERIALIZED (
        SELECT CASE WHEN sized AND m > 0 THEN measured / m ELSE 1 END AS of_measured, more,
            CASE WHEN evenly THEN alike WHEN corrected THEN 1 + (excess - added) / p ELSE 1 END
                AS of_scada,
            CASE WHEN evenly THEN alike ELSE 1 END + more AS of_sensed
        FROM weld,
        (SELECT sum(measured) AS m, coalesce(sum(modelled) FILTER (WHERE sensed), 0) AS s,
            coalesce(sum(modelled) FILTER (WHERE NOT sensed), 0) AS p FROM grouped) AS totals,
        LATERAL (SELECT modelled - s - p AS excess) AS a,
        LATERAL (SELECT CASE WHEN sized OR NOT doubted OR m + s <= 0 THEN 0
            WHEN corrected AND p > greatest(shortfall - excess, 0) THEN shortfall
            ELSE greatest(excess, 0) END AS added) AS b,
        LATERAL (SELECT CASE WHEN added > 0 THEN added / (m + s) ELSE 0 END AS more,
            sized OR (corrected AND p <= greatest(added - excess, 0)) AS evenly,
            CASE WHEN s + p > 0 THEN (modelled - added) / (s + p) ELSE 1 END AS alike) AS c),
    sorted AS MATERIALIZED (
        SELECT code, sum(own) AS measured, sum(rest) AS modelled,
            sum(windows)::float8 / {_PER_HOUR} AS hours, sum(power) / {1000 * _PER_HOUR} AS energy,
            sum(own + rest) FILTER (WHERE NOT unmetered) AS metered, min(first) AS first,
            max(last) + {WINDOW} AS until, max(wind_speed) AS wind_speed, max(hs) AS hs
        FROM grouped, factors, LATERAL (SELECT measured * of_measured AS own, measured * more
            + modelled * CASE WHEN sensed THEN of_sensed ELSE of_scada END AS rest) AS scaled
        WHERE within GROUP BY code)"""


def _sums(code: str, source: str = "booked") -> str:
    """`sums`, with one more row if the range holds all windows and they miss the status."""
    return f"""{_sorted(code, source)},
    sums AS (
        SELECT code, measured, modelled, hours, energy, metered FROM sorted
        UNION ALL
        SELECT NULL, measured - m, modelled - d, NULL, NULL, NULL
        FROM weld, (SELECT coalesce(sum(measured), 0) AS m, coalesce(sum(modelled), 0) AS d
            FROM sorted) AS listed
        WHERE high = until AND greatest(abs(measured - m), abs(modelled - d))
            > {ROUNDING} * (measured + modelled)
        AND NOT EXISTS (SELECT FROM windows WHERE turbine = {TURBINE} AND start < low))"""


_FIGURES = """
    (measured + modelled) / nullif(sum(measured + modelled) OVER (), 0) AS "Share",
    (measured + modelled) * days AS "Design life", measured + modelled AS "Damage",
    measured AS "Measured", modelled AS "Modelled", hours AS "Time", energy AS "Energy",
    CASE WHEN energy > 0 THEN metered / energy END AS "Damage per MWh",
    CASE WHEN energy > 0 THEN metered / energy * days END AS "Design life per MWh"
"""
_DAYS: styles.Style = {"unit": "suffix:days"}
_FIELDS = {
    "Share": styles.SHARE | styles.BAR,
    **dict.fromkeys(("Design life", "Design life per MWh"), _DAYS),
    **dict.fromkeys(("Damage", "Measured", "Modelled", "Damage per MWh"), styles.DAMAGE),
    "Time": {"unit": "suffix:h", "decimals": 1},
    "Energy": {"unit": "suffix:MWh", "decimals": 1},
}
_ABOUT = (
    " Damage is measured or modelled, at the weld's worst heading, and scaled as in its latest "
    "assessment. Design life is the time in which the design allows that damage. Figures per MWh "
    f"leave out windows without power. '{THINNED_OUT}' windows are known only by the day, and "
    f"'{UNATTRIBUTED}' is damage in the assessment that no stored window holds."
)


def board() -> Dashboard:
    month = f"date_trunc('month', 'epoch'::timestamp + start / {SECOND} * interval '1 second')"
    known = f"CASE WHEN thin THEN {_THINNED_CODE} ELSE coalesce({{}}, {_UNKNOWN_CODE}) END".format
    event = "CASE WHEN stormy THEN 3 WHEN stopped THEN 2 WHEN operation > 0 THEN 1 END"
    speeds = f"code * {WIND_BIN} || ' to ' || (code + 1) * {WIND_BIN} || ' m/s'"
    panels = [
        _chosen(),
        _table(
            "Event",
            f"A storm has {STORM_WIND:g} m/s of wind or waves of {STORM_HS:g} m, and includes the "
            "stops in it. A stop lasts until the rotor runs again.",
            f"{_EVENTS}, {_sums(known(event), 'events')}",
            f"CASE code {_LATE} ELSE (ARRAY[{_listed(EVENTS)}])[code] END",
            7,
        ),
        _costliest(),
        _table(
            "Operation",
            "What the turbine did in each window, by its SCADA.",
            _sums(known("operation")),
            f"CASE code {_LATE} ELSE (ARRAY[{_listed(OPERATIONS)}])[code] END",
            9,
        ),
        _table(
            "Wind",
            "By the ten-minute mean, as it was logged.",
            _sums(known(f"floor(wind_speed / {WIND_BIN})::int")),
            f"CASE code {_LATE} ELSE {speeds} END",
            14,
        ),
        _table("Month", "In UTC.", _sums(month), "to_char(code, 'YYYY-MM')", 14),
    ]
    variables = [choice("turbine", TURBINE_CHOICES), choice("weld", WELD_CHOICES)]
    return assemble("breakdown", panels, variables, since="now-50y", refresh="")


def _chosen() -> Panel:
    def edge(extreme: str) -> str:
        return f"""(SELECT {extreme}(start) FROM windows
            WHERE turbine = {TURBINE} AND start >= low AND start < high)"""

    query = f"""
    WITH {_CHOSEN}
    SELECT to_timestamp({edge("min")} / 1e6) AS "From",
        to_timestamp(({edge("max")} + {WINDOW}) / 1e6) AS "Until",
        worst_heading_deg AS "Heading", measured + modelled AS "Damage from all data",
        (measured + modelled) * days AS "Design life",
        CASE WHEN sized THEN 'converted to a share of the design''s'
            WHEN doubted THEN 'raised to the model, since the gauges read far less'
            WHEN corrected THEN 'corrected by gauges where it is modelled from SCADA'
            ELSE 'as it was booked' END AS "Each window's damage is"
    FROM weld"""
    about = (
        "The windows that the tables below hold. If the time range has none, they hold all. Over "
        "all windows, each table adds up to the weld's measured and modelled damage."
    )
    fields = {
        **dict.fromkeys(("From", "Until"), styles.MOMENT),
        "Heading": {"unit": "degree"},
        "Damage from all data": styles.DAMAGE,
        "Design life": _DAYS,
        "Each window's damage is": styles.WRAPPED,
    }
    return rows(Content("Period and weld", about, [Sql(query)], (24, 4), fields))


def _table(by: str, about: str, sums: str, label: str, height: int) -> Panel:
    query = f"""
    WITH {_BOOKED}, {sums}
    SELECT coalesce({label}, '{UNATTRIBUTED}') AS "{by}", {_FIGURES}
    FROM sums, (SELECT days FROM weld) AS design ORDER BY code"""
    title = f"Damage by {by.lower()}"
    return rows(Content(title, about + _ABOUT, [Sql(query)], (24, height), _FIELDS))


def _costliest() -> Panel:
    # Storms count down from -1. A stop has its number among those that have begun.
    code = "CASE WHEN stormy THEN -bucket WHEN stopped THEN begun END"
    begins = (
        f"stood IS NOT TRUE OR width_bucket(start - {WINDOW}, (SELECT edges FROM storms)) % 2 = 1"
    )
    query = f"""
    WITH {_BOOKED}, {_EVENTS},
    numbered AS (
        SELECT *, count(*) FILTER (WHERE stopped AND ({begins}))
            OVER (ORDER BY start ROWS UNBOUNDED PRECEDING) AS begun FROM events),
    {_sorted(code, "numbered")},
    costs AS (
        SELECT *, measured + modelled AS damage, row_number() OVER (PARTITION BY code > 0
            ORDER BY measured + modelled DESC, first) AS rank
        FROM sorted WHERE code IS NOT NULL)
    SELECT CASE WHEN code > 0 THEN 'stop' ELSE 'storm' END AS "Event",
        to_timestamp(first / 1e6) AS "From", to_timestamp(until / 1e6) AS "Until",
        damage * (SELECT days FROM weld) AS "Design life", damage AS "Damage",
        wind_speed AS "Highest wind", hs AS "Highest waves"
    FROM costs WHERE rank <= {MOST_EVENTS} ORDER BY code < 0, rank"""
    about = (
        f"The {MOST_EVENTS} of each that did the most measured and modelled damage, at the weld's "
        "worst heading. Wind is a ten-minute mean, and waves are the significant height."
    )
    fields = {
        **dict.fromkeys(("From", "Until"), styles.MOMENT),
        "Design life": _DAYS,
        "Damage": styles.DAMAGE,
        "Highest wind": {"unit": "suffix:m/s", "decimals": 1},
        "Highest waves": {"unit": "suffix:m", "decimals": 1},
    }
    content = Content("Costliest stops and storms", about, [Sql(query)], (24, 12), fields)
    return rows(content, "No stop or storm")
