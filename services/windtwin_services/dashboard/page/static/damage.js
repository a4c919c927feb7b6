// The view of one weld's damage over a run of whole days: its cycles, and where it came from.

import { ApiError, get } from "./api.js";
import { breakdownCards, byOf, byPicker } from "./breakdown.js";
import { cycleCards, headingPicker } from "./cycles.js";
import { h } from "./dom.js";
import { actions, download } from "./downloads.js";
import { DAY_MS, dated, shifted } from "./format.js";
import { card, empty, glossary, heading, picker, section } from "./parts.js";
import { lastReassessment, reassessed } from "./reassessments.js";
import { choose, turbineLink } from "./route.js";
import { chosenWeld, weldPicker } from "./turbine.js";

/** Twenty years take long to add up. The view is drawn without what takes longer than this. */
const WAIT_MS = 700;
const PATIENCE_MS = 600_000;
/** New data has a sum made again, but only after so many times as long as it took. */
const REST = 10;
const SPANS = [
  [1, "Day"],
  [7, "Week"],
  [30, "Month"],
  [365, "Year"],
];

export const damageView = { load, draw };

const isDay = (text) => /^\d{4}-\d\d-\d\d$/.test(text) && !Number.isNaN(Date.parse(text));
const dayAfter = (day, days = 1) => shifted(day, days * DAY_MS).slice(0, 10);
const refetch = (changes) => choose(changes, { fetch: true });

/** The reader names the last day, and the API the day after it. */
const daysOf = ({ first, last }) => ({ start: first, end: isDay(last) ? dayAfter(last) : last });

async function load(choices, earlier) {
  const { turbine, first, last } = choices;
  if (!turbine) throw new ApiError(404, "The address names no turbine.");
  const [now, reassessment] = await Promise.all([
    get("turbine", { turbine }),
    lastReassessment(turbine),
  ]);
  const data = { ...now, reassessment };
  if (!now.status) return data;
  const weld = chosenWeld(now.status, choices);
  if (first > last && last) return { ...data, weld };
  const common = { turbine, weld, ...daysOf(choices) };
  const queries = {
    cycles: ["cycles", { ...common, heading: choices.heading }],
    parts: ["breakdown", { ...common, by: byOf(choices) }],
    events: ["breakdown", { ...common, by: "event" }],
  };
  const [sums, version] = [new Map(), JSON.stringify(now.status)];
  const asked = Object.entries(queries).map(([name, query]) => {
    const key = JSON.stringify([query, reassessment?.number]);
    if (!sums.has(key)) sums.set(key, renewed(earlier?.sums?.get(key), query, version));
    return [name, sums.get(key)];
  });
  const arrived = Promise.all([...sums.values()].map((sum) => sum.arrival));
  await Promise.race([arrived, new Promise((resolve) => setTimeout(resolve, WAIT_MS))]);
  for (const sum of sums.values()) {
    const { failure } = sum;
    if (!failure) continue;
    Object.assign(sum, { failure: null, version: null, due: 0 });
    throw failure;
  }
  const pending = [...sums.values()].some((sum) => !sum.document && !sum.refusal);
  return { ...data, weld, sums, pending, ...Object.fromEntries(asked) };
}

/** One request at a time for each sum. Its last answer stays until the next has come. */
function renewed(earlier, [name, query], version) {
  const [sum, began] = [earlier ?? { query, due: 0 }, performance.now()];
  if (sum.version === version || began < sum.due) return sum;
  Object.assign(sum, { version, due: Infinity });
  sum.arrival = get(name, query, PATIENCE_MS)
    .then((document) => Object.assign(sum, { document, refusal: null }))
    .catch((error) => {
      if (error.status === 422) Object.assign(sum, { document: null, refusal: error.message });
      else sum.failure = error;
    })
    .then(() => (sum.due = performance.now() + REST * (performance.now() - began)));
  return sum;
}

function draw(data, choices) {
  const { status, turbine, simulated, weld, cycles, parts, events } = data;
  const top = heading(
    `${turbine}: cycles and breakdown`,
    [data.farm, weld, status?.as_of && `As of ${dated(status.as_of, simulated)}`],
    actions(h("a.button", { href: turbineLink(turbine, weld) }, "Open the turbine")),
  );
  if (!status) return [top, empty("This turbine has not been assessed yet.")];
  const controls = [
    top,
    reassessed(data.reassessment, turbine, weld),
    section(
      "Weld",
      weldPicker(data, weld, (name) => refetch({ weld: name, heading: null })),
      dayPicker(status, choices),
    ),
  ];
  if (!cycles) return [controls, empty("The last day is before the first. Choose other days.")];
  return [
    controls,
    section(
      "Rainflow cycles",
      headingPicker(status.welds[weld], choices),
      cycles.document?.bins.length > 0 && download("Cycles CSV", "export/cycles.csv", cycles.query),
    ),
    whenSummed("Cycles", cycles, (document) => cycleCards(status, document)),
    section(
      "Where the damage came from",
      byPicker(choices),
      parts.document?.rows.length > 0 &&
        download("Breakdown CSV", "export/breakdown.csv", parts.query),
    ),
    whenSummed("Breakdown", parts, (document) => breakdownCards(status, document, events.document)),
    glossary(),
  ];
}

function whenSummed(title, { document, refusal }, cards) {
  if (document) return cards(document);
  return card(title, {}, empty(refusal ?? "Adding up the days. Many years can take some minutes."));
}

function dayPicker({ data_until: until, as_of: asOf }, { first = "", last = "" }) {
  // Data that ends at midnight has nothing of the day that starts then.
  const newest = (until ?? asOf) && shifted(until ?? asOf, -1).slice(0, 10);
  const spans = (newest ? SPANS : []).map(([days, text]) => [dayAfter(newest, 1 - days), text]);
  const pick = (day) => refetch({ first: day, last: day && newest });
  const chosen = last === (first && newest) ? first : null;
  const box = (label, name, value) =>
    h(
      "label",
      null,
      label,
      h("input", {
        type: "date",
        value,
        max: "9998-12-31",
        // A year that is being typed passes through 0002 and 0020.
        onchange: ({ target }) => target.value.startsWith("0") || refetch({ [name]: target.value }),
      }),
    );
  return h(
    "div.days",
    null,
    box("First day", "first", first),
    box("Last day, UTC", "last", last),
    picker("The newest days", [...spans, ["", "All"]], chosen, pick),
  );
}
