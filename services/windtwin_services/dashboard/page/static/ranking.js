// The table of turbines, in inspection order until the reader sorts it.

import { severity } from "./alerts.js";
import { h } from "./dom.js";
import { amount, minute, plural, probability, years } from "./format.js";
import { card, empty, note, reason, shares, table, tag } from "./parts.js";
import { crossing, mark } from "./risk.js";
import { choose, turbineLink } from "./route.js";

const FEW = 12;
const collator = new Intl.Collator("en", { numeric: true });
const small = (text) => h("small", null, text);

// `value` is what a column sorts by, `falling` puts the largest first, and `fits` is the narrowest
// screen that shows it.
const COLUMNS = [
  { key: "rank", title: "#", value: (row) => row.rank, cell: (row) => row.rank },
  { key: "id", title: "Turbine", unit: "worst weld", value: (row) => row.id, cell: name },
  {
    key: "pf",
    title: "Failure probability",
    unit: "a year, modelled",
    falling: true,
    value: (row) => row.annual_pf,
    cell: (row, target) => [
      mark(row.annual_pf, target),
      row.annual_pf === null
        ? ["unknown", small(reason(row.unknown.annual_pf))]
        : probability(row.annual_pf),
    ],
  },
  {
    key: "target",
    title: "Exceeds target",
    unit: "modelled",
    fits: "tablet",
    needsFigures: true,
    value: (row) => row.years_to_target ?? (row.years_projected ? Infinity : null),
    cell: (row) => crossing(row.years_to_target, row.years_projected),
  },
  {
    key: "damage",
    title: "Damage",
    unit: "Miner's sum",
    falling: true,
    fits: "tablet",
    needsFigures: true,
    value: (row) => row.damage,
    cell: (row) => [amount(row.damage), small(shares(row.damage_by_source))],
  },
  {
    key: "life",
    title: "Life left",
    unit: "years, modelled",
    fits: "desktop",
    needsFigures: true,
    value: (row) => row.remaining_life_years && (row.remaining_life_years.p50 ?? Infinity),
    cell: ({ remaining_life_years: life }) => [
      years(life.p50),
      small(`${years(life.p10)} to ${years(life.p90)}`),
    ],
  },
  {
    key: "age",
    title: "Age",
    unit: "years",
    falling: true,
    fits: "desktop",
    needsFigures: true,
    value: (row) => row.age_years,
    cell: (row) => [row.age_years.toFixed(1), small(`of ${row.design_life_years}`)],
  },
  {
    key: "data",
    title: "Data until",
    unit: "UTC",
    fits: "desktop",
    value: (row) => Date.parse(row.data_until) || 0,
    cell: (row) => (row.data_until ? minute(row.data_until) : "no data"),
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
        : h("span.none", null, "none"),
  },
];

function name(row) {
  return [
    h("a", { href: turbineLink(row.id) }, row.id),
    row.generic && [" ", tag("generic")],
    row.annual_pf !== null && small(row.weld),
  ];
}

export function ranking(farm, { sort, order, find = "" }) {
  const column = COLUMNS.find(({ key }) => key === sort) ?? COLUMNS[0];
  const falling = order ? order === "down" : Boolean(column.falling);
  const found = farm.turbines.filter(({ id }) => id.toLowerCase().includes(find.toLowerCase()));
  const unit =
    "Those over the target, with a loss of stiffness or after an extreme load come " +
    "first. The rest follow by failure probability.";
  return card(
    "Inspection order",
    { unit },
    (farm.turbines.length > FEW || find !== "") && finder(find),
    h(
      "div.ranking",
      null,
      table(
        COLUMNS.map((each) => header(each, each === column, falling)),
        sorted(found, column, falling).map((row) => line(row, farm.target_annual_pf)),
      ),
    ),
    !found.length && find !== "" && empty("No turbine has that in its name."),
    farm.unassessed.length > 0 && note(`Not assessed yet: ${farm.unassessed.join(", ")}.`),
    note(
      "Each row has the figures of the weld that is most likely to fail in the coming year. " +
        "Life left is the median, above the 10 % and 90 % quantiles.",
    ),
  );
}

const finder = (value) =>
  h("input.finder", {
    type: "search",
    value,
    placeholder: "Find a turbine",
    "aria-label": "Find a turbine",
    oninput: (event) => choose({ find: event.target.value }),
  });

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

const line = (row, target) =>
  h(
    "tr",
    { "data-key": row.id },
    COLUMNS.map(({ key, fits, needsFigures, cell }) =>
      h(
        "td",
        { "data-key": key, "data-fits": fits },
        needsFigures && row.damage === null ? h("span.none", null, "unknown") : cell(row, target),
      ),
    ),
  );
