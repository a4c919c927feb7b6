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
import { keepOnly, sumOf } from "./sums.js";
import { chosenWeld, weldPicker } from "./turbine.js";

/** Twenty years take long to add up. The view is drawn without what takes longer than this. */
const WAIT_MS = 700;
const SPANS = [
  [1, "Day"],
  [7, "Week"],
  [30, "Month"],
  [365, "Year"],
];

export const damageView = { load, draw };

/** Counts the loads, so that one which has been overtaken asks for nothing. */
let turn = 0;
for (const event of ["hashchange", "signedout"]) {
  addEventListener(event, () => {
    turn += 1;
    keepOnly([]);
  });
}

const isDay = (text) => /^\d{4}-\d\d-\d\d$/.test(text) && !Number.isNaN(Date.parse(text));
const dayAfter = (day, days = 1) => shifted(day, days * DAY_MS).slice(0, 10);
const refetch = (changes) => choose(changes, { fetch: true });

/** The reader names the last day, and the API the day after it. */
const daysOf = ({ first, last }) => ({ start: first, end: isDay(last) ? dayAfter(last) : last });

async function load(choices) {
  const [{ turbine, first, last }, mine] = [choices, ++turn];
  if (!turbine) throw new ApiError(404, "The address names no turbine.");
  const [now, reassessment] = await Promise.all([
    get("turbine", { turbine }),
    lastReassessment(turbine),
  ]);
  const weld = now.status ? chosenWeld(now.status, choices) : null;
  const data = { ...now, reassessment, weld };
  if (!now.status || mine !== turn || (last && first > last)) return data;
  const common = { turbine, weld, ...daysOf(choices) };
  const asked = [
    ["cycles", { ...common, heading: choices.heading }],
    ["breakdown", { ...common, by: byOf(choices) }],
    ["breakdown", { ...common, by: "event" }],
  ].map(([name, query]) => sumOf(name, query, reassessment?.number, JSON.stringify(now.status)));
  keepOnly(asked);
  const arrived = Promise.all(asked.map((sum) => sum.arrival));
  await Promise.race([arrived, new Promise((resolve) => setTimeout(resolve, WAIT_MS))]);
  const { failure } = asked.find((sum) => sum.failure) ?? {};
  if (failure) throw failure;
  const [cycles, parts, events] = asked;
  const pending = asked.some((sum) => !sum.document && !sum.refusal);
  return { ...data, cycles, parts, events, pending };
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
