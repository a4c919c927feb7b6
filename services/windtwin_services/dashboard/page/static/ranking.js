// The table of turbines, in inspection order until the reader sorts it.

import { kindName, severity } from "./alerts.js";
import { h } from "./dom.js";
import { amount, count, day, plural } from "./format.js";
import { card, empty, note, reason, table, tag } from "./parts.js";
import { choose, turbineLink } from "./route.js";
import { NO_VERDICT, figure, mark, until, where, whyNoLife } from "./verdict.js";

/** A browser takes seconds over thousands of rows, and the table is drawn at every update. */
const MOST_ROWS = 200;
const collator = new Intl.Collator("en", { numeric: true });
const small = (...text) => h("small", null, text);
const none = (text) => h("span.none", null, text);

// `value` is what a column sorts by, and null if that is unknown. `falling` puts the largest
// first, and `fits` is the narrowest screen that shows it.
const COLUMNS = [
  { key: "rank", title: "#", value: (row) => row.rank, cell: (row) => row.rank },
  {
    key: "id",
    title: "Turbine",
    unit: "weld and heading to inspect",
    value: (row) => row.id,
    cell: name,
  },
  {
    key: "life",
    title: "Permissible life",
    unit: "years, modelled",
    value: (row) => row.permissible_life?.years ?? null,
    cell: (row) => [
      mark(row),
      h("strong", null, figure(row, "years")),
      small(until(row.permissible_life), figure(row, "until")),
    ],
    // The note under the table has the long reason, once.
    otherwise: (row) => [mark(row), "unknown", !isEarlier(row) && small(reason(whyNoLife(row)))],
  },
  {
    key: "limit",
    title: "Governed by",
    fits: "tablet",
    value: (row) => row.permissible_life?.governed_by ?? null,
    cell: (row) => figure(row, "governed_by"),
  },
  {
    key: "pf",
    title: "Failure probability",
    unit: "a year, modelled",
    falling: true,
    fits: "tablet",
    value: (row) => row.annual_pf,
    cell: (row) => [
      figure(row, "annual_pf"),
      row.annual_beta !== null && small("index ", figure(row, "annual_beta")),
    ],
  },
  {
    key: "target",
    title: "Passes target",
    unit: "year",
    fits: "desktop",
    value: (row) => row.target_year ?? (row.permissible_life && Infinity),
    cell: (row) => figure(row, "target_year"),
  },
  {
    key: "damage",
    title: "Damage",
    unit: "Miner's sum",
    falling: true,
    fits: "tablet",
    value: (row) => row.damage,
    cell: (row) => [
      amount(row.damage),
      row.assumed_share !== null && small(figure(row, "assumed_share"), " assumed"),
    ],
  },
  {
    key: "ratio",
    title: "DEL ratio",
    unit: "site over design",
    falling: true,
    fits: "desktop",
    value: (row) => row.del_ratio,
    cell: (row) => [
      figure(row, "del_ratio"),
      row.relative && small("life used ", figure(row, "life_used")),
    ],
  },
  {
    key: "age",
    title: "Age",
    unit: "years",
    falling: true,
    fits: "desktop",
    value: (row) => row.age_years,
    cell: (row) => [row.age_years.toFixed(1), small(`of ${row.design_life_years}`)],
  },
  {
    key: "data",
    title: "Data until",
    unit: "UTC",
    fits: "desktop",
    value: (row) => Date.parse(row.data_until) || 0,
    cell: (row) =>
      row.data_until ? [day(row.data_until), small(row.data_until.slice(11, 16))] : "no data",
  },
  {
    key: "alerts",
    title: "Alerts",
    unit: "open",
    falling: true,
    value: (row) => row.alerts + 1e6 * (row.severity === "critical"),
    cell: (row) =>
      row.alerts
        ? [severity(row.severity), row.alerts > 1 && small(plural(row.alerts, "alert"))]
        : none("none"),
  },
];

const isEarlier = (row) => !row.permissible_life && whyNoLife(row) === NO_VERDICT;

const caution = (text) => h("small.caution", null, text);
/** The other reasons show in the figures. */
const isStructural = (reason) => !/^(permissible_life|annual_pf)/.test(reason);

const isAnotherOver = (row) =>
  row.reasons.includes("annual_pf_over_target") && !(row.annual_pf > row.target_annual_pf);

function name(row) {
  return [
    h("a", { href: turbineLink(row.id) }, row.id),
    row.generic && [" ", tag("generic")],
    row.annual_pf !== null && small(where(row)),
    row.reasons.filter(isStructural).map(kindName).map(caution),
    isAnotherOver(row) && caution("Another weld is over its target"),
    row.warnings > 0 && caution(`${plural(row.warnings, "point")} to check`),
  ];
}

/** `found` is null unless the reader is searching. */
export function ranking(farm, found, { sort, order }) {
  const column = COLUMNS.find(({ key }) => key === sort) ?? COLUMNS[0];
  const falling = order ? order === "down" : Boolean(column.falling);
  const rows = sorted(found ?? farm.turbines, column, falling);
  const unit =
    "An ended life, a probability over the target or a structural finding comes first, and then " +
    "the shortest life. Each row is of the weld with the shortest life.";
  return card(
    "Inspection order",
    { unit },
    h(
      "div.ranking",
      null,
      table(
        COLUMNS.map((each) => header(each, each === column, falling)),
        rows.slice(0, MOST_ROWS).map(line),
      ),
    ),
    found?.length === 0 && empty("No turbine has that in its name."),
    rows.length > MOST_ROWS &&
      note(`These are the first ${MOST_ROWS} of ${count(rows.length)}. Search or sort for others.`),
    rows.some(isEarlier) && note(`Where the life is unknown, ${NO_VERDICT}.`),
    farm.unassessed.length > 0 && note(`Not assessed yet: ${farm.unassessed.join(", ")}.`),
  );
}

/** What is unknown comes last either way. */
function sorted(rows, { value }, falling) {
  const known = (row) => value(row) !== null;
  const rising = (a, b) => (typeof a === "string" ? collator.compare(a, b) : (a > b) - (a < b));
  const compare = (a, b) => (falling ? -1 : 1) * rising(value(a), value(b));
  return [...rows.filter(known).sort(compare), ...rows.filter((row) => !known(row))];
}

function header(column, chosen, falling) {
  const down = chosen ? !falling : column.falling;
  const onclick = () => choose({ sort: column.key, order: down ? "down" : "up" });
  const state = chosen ? (falling ? "descending" : "ascending") : null;
  return h(
    "th",
    { scope: "col", "aria-sort": state, "data-fits": column.fits },
    h("button", { onclick }, column.title),
    column.unit && small(column.unit),
  );
}

const line = (row) =>
  h(
    "tr",
    { "data-key": row.id },
    COLUMNS.map(({ key, fits, value, cell, otherwise = () => none("unknown") }) =>
      h(
        "td",
        { "data-key": key, "data-fits": fits },
        (value(row) === null ? otherwise : cell)(row),
      ),
    ),
  );
