// Data that the twin did not use: what was lost and why, and what waits for an operator.

import { h } from "./dom.js";
import { count, forPeople, plural, second, shortened, time } from "./format.js";
import { card, note, picker, table, tile } from "./parts.js";
import { choose, qualityLink } from "./route.js";

const [FEW_REASONS, MOST_REASONS] = [10, 100];
const KINDS = Object.entries({
  rejected: {
    title: "Rejected rows",
    noun: "row",
    meaning: "Nothing of the row or message was used.",
    none: "No row was rejected.",
  },
  value: {
    title: "Dropped values",
    noun: "value",
    meaning: "The rest of the row was used.",
    none: "No value was dropped.",
  },
  too_late: {
    title: "Rows too late",
    noun: "row",
    meaning: "Older than lateness_days allows.",
    none: "No row came too late.",
  },
});
const ORDERS = [
  ["", "Most frequent"],
  ["last", "Most recent"],
];
const STREAMS = new Map([["scada", "SCADA"]]);

const refetch = (changes) => choose(changes, { fetch: true });
const code = (text) => h("code", null, text);

export function lossQuery({ turbine, find, order, more }) {
  const limit = more ? MOST_REASONS : FEW_REASONS;
  return { turbine, find: find?.trim(), order, limit, newest: true };
}

export const lossTiles = ({ rejected }, { find }) =>
  KINDS.map(([kind, { title, meaning }]) => {
    const { count: lost, reasons } = rejected.totals[kind];
    const unit = find ? "that the search finds" : reasons > 0 && `for ${plural(reasons, "reason")}`;
    return tile(title, { value: count(lost), unit }, meaning);
  });

export const lossControls = ({ find = "", order = "" }) =>
  h(
    "div.section",
    null,
    // Each search reads the whole table, so it waits for Enter, unless the box is emptied.
    h("input.finder", {
      type: "search",
      value: find,
      maxlength: 300,
      placeholder: "Search the reasons",
      "aria-label": "Search the reasons",
      onchange: (event) => refetch({ find: event.target.value }),
      oninput: (event) => event.target.value || refetch({ find: null }),
    }),
    picker("Order", ORDERS, order, (value) => refetch({ order: value })),
  );

export const lossCards = (data, choices) => [
  KINDS.map(([kind, words]) => lossCard(data, choices, kind, words)),
  card(
    "Duplicates",
    {},
    note(
      "A row that comes twice with the same values is used once. Duplicates are not stored, so " +
        "this page cannot count them. The metric ",
      code('windtwin_rejected_total{kind="duplicate"}'),
      " does. A SCADA or wave row with other values is a conflict, and is listed as rejected.",
    ),
  ),
];

function lossCard({ rejected, ids }, { find, more }, kind, { title, noun, none }) {
  const reasons = rejected.reasons.filter((each) => each.kind === kind);
  const all = rejected.totals[kind].reasons;
  if (!reasons.length) return card(title, {}, note(find ? "No reason fits the search." : none));
  return card(
    title,
    { unit: "By reason, with the newest examples. Times are those of the data." },
    advice(kind, reasons),
    h(
      "ul.reasons",
      null,
      reasons.map((reason) => reasonItem(reason, noun, ids)),
    ),
    all > reasons.length &&
      note(
        `These are ${reasons.length} of ${count(all)} reasons. `,
        more
          ? "Search for others."
          : h("button.link", { onclick: () => refetch({ more: 1 }) }, "Show more"),
      ),
  );
}

function advice(kind, reasons) {
  const say = (...text) => h("p.advice", null, text, ".");
  if (kind === "too_late") {
    return say("To use rows of any age, run ", code("windtwin reassess FARM FILE"));
  }
  return (
    reasons.some(({ reason }) => reason.includes("conflict")) &&
    say(
      "A conflict is a row that differs from the stored one, which stands. To take the later " +
        "row in its place, run ",
      code("windtwin reassess FARM FILE"),
      " with ",
      code("--replace"),
    )
  );
}

const reasonItem = (cause, noun, ids) =>
  h(
    "li",
    { "data-key": `${cause.stream} ${cause.reason}` },
    h(
      "div.top",
      null,
      h("h4", null, shortened(forPeople(cause.reason))),
      h("span.now", null, plural(cause.count, noun)),
    ),
    h(
      "p.note",
      null,
      `In ${STREAMS.get(cause.stream) ?? cause.stream}, ${span(cause)}. `,
      turbinesOf(cause, ids),
    ),
    records(cause.examples, ids),
  );

function span({ first, last }) {
  if (!first && !last) return "with no time that could be read";
  const [from, to] = [first, last].map((end) => (end ? time(end) : "outside the calendar"));
  return from === to ? `at ${from}` : `from ${from} to ${to}`;
}

/** Data may name a turbine that the farm does not have. */
const named = (id, ids) => (ids.has(id) ? h("a", { href: qualityLink(id) }, id) : shortened(id));

function turbinesOf({ turbines, turbine_count: all }, ids) {
  if (!all) return null;
  return [
    all === 1 ? "Turbine " : "Turbines ",
    turbines.map(({ id, count: lost }, index) => [
      index > 0 && ", ",
      named(id, ids),
      all > 1 && `\u00a0(${count(lost)})`,
    ]),
    all > turbines.length && ` and ${count(all - turbines.length)} more`,
    ".",
  ];
}

/** Kafka's origins are a topic and a partition, and their lines are offsets. */
function place({ file, line }) {
  if (!file) return null;
  const unit = /^[^/]+\/\d+$/.test(file) ? "offset" : "line";
  return line === null ? shortened(file) : `${shortened(file)}, ${unit}\u00a0${line}`;
}

/** A table without the columns that none of the rows has. `more` are pairs like those here. */
function records(rows, ids, ...more) {
  const columns = [
    ["Turbine", (row) => row.turbine !== null && named(row.turbine, ids)],
    ["Time, UTC", (row) => row.time && second(row.time)],
    ...more,
    ["File or topic", place],
    ["Found", (row) => row.found && code(shortened(row.found))],
  ].filter(([, cell]) => rows.some(cell));
  const labelled = (row) =>
    columns.map(([label, cell]) => h("td", { "data-label": label }, cell(row) || null));
  return h(
    "div.records",
    null,
    table(
      columns.map(([label]) => label),
      rows.map((row) => h("tr", null, labelled(row))),
    ),
  );
}

/** A record of no known turbine may be of any, and so shows for each. */
export function setAside({ aside, ids }, { turbine }) {
  const rows = aside.records
    .filter((row) => !turbine || [turbine, null].includes(row.turbine))
    .map((row) => ({ ...row, file: row.origin }));
  const unlisted = aside.waiting > aside.records.length;
  if (!rows.length && !unlisted) return null;
  const state = (row) => (row.state === "retry" ? "to be retried" : row.state);
  return card(
    "Records set aside",
    { figure: `${count(aside.waiting)} waiting${turbine ? " in the farm" : ""}` },
    h(
      "p.advice",
      null,
      "A stage failed on these, so the figures may lack their data. Mend the cause and run ",
      code("windtwin set-aside retry --all"),
      ", or give one up with ",
      code("windtwin set-aside drop ID"),
      ". Add ",
      code("--store DIR"),
      " for a twin that is served from a store.",
    ),
    rows.length > 0 &&
      records(
        rows,
        ids,
        ["Stage", (row) => h("span.whole", null, row.stage)],
        ["Reason", (row) => shortened(row.reason)],
        ["ID", (row) => [code(row.id), h("small", null, state(row))]],
      ),
    unlisted && note(`The list is cut at ${plural(aside.records.length, "record")} of the farm.`),
  );
}
