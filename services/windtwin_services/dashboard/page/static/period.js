// The stretch of history that all of a view's charts show: the last so long, or a zoom.

import { get } from "./api.js";
import { h } from "./dom.js";
import { DAY_MS, minute, shifted, time } from "./format.js";
import { picker } from "./parts.js";
import { choose } from "./route.js";

/** About one for every two pixels of a chart. A zoom fetches as many again. */
const POINTS = 200;
const DAYS = new Map([
  ["day", 1],
  ["week", 7],
  ["month", 30],
  ["year", 365],
]);
const OPTIONS = [
  ["day", "Day"],
  ["week", "Week"],
  ["month", "Month"],
  ["year", "Year"],
  ["", "All"],
];

const isZoom = ({ from, to }) => Date.parse(from) < Date.parse(to);
const inUtc = (text) => shifted(text, 0).replace(".000Z", "Z");

/** The API's `start` and `end`, or neither. */
export function periodOf(choices, asOf) {
  if (isZoom(choices)) return { start: inUtc(choices.from), end: inUtc(choices.to) };
  if (!asOf || !DAYS.has(choices.last)) return {};
  return { start: shifted(asOf, -DAYS.get(choices.last) * DAY_MS), end: asOf };
}

/** A figure stands until the next, so a period's lines run from its start to its end or `asOf`. */
export async function historyOf(turbine, { start, end }, asOf) {
  const [within, before] = await Promise.all([
    get("history", { turbine, start, end, points: POINTS }),
    start && get("history", { turbine, end: start, points: 2 }),
  ]);
  if (!start || !asOf || Date.parse(asOf) < Date.parse(start)) return within;
  const last = Date.parse(asOf) < Date.parse(end) ? asOf : end;
  const carried = before.time.length > 0 && Date.parse(within.time[0]) !== Date.parse(start);
  const held =
    (carried || within.time.length > 0) &&
    Date.parse(within.time.at(-1) ?? start) < Date.parse(last);
  // The lists lie at several depths, and a period without an assessment has none.
  const extend = (shape, own, earlier) => {
    if (!Array.isArray(shape)) {
      const inner = ([key, part]) => [key, extend(part, own?.[key], earlier?.[key])];
      return Object.fromEntries(Object.entries(shape).map(inner));
    }
    const values = [...(carried ? [earlier?.at(-1) ?? null] : []), ...(own ?? [])];
    return held ? [...values, values.at(-1)] : values;
  };
  const { welds, parameters, frequency_hz } = within.time.length ? within : before;
  return {
    ...within,
    ...extend({ welds, parameters, frequency_hz }, within, before),
    time: [...(carried ? [start] : []), ...within.time, ...(held ? [last] : [])],
  };
}

/** A zoom fetches its stretch again, and so shows what the wider view had to leave out. */
export const zoom = (from, to) => choose({ from, to }, { fetch: true });

export function periodPicker(choices) {
  const pick = (last) => choose({ last, from: null, to: null }, { fetch: true });
  const zoomed = isZoom(choices);
  const last = DAYS.has(choices.last) ? choices.last : "";
  return [
    zoomed
      ? h("span.hint", null, `${minute(inUtc(choices.from))} to ${time(inUtc(choices.to))}`)
      : h(
          "span.hint",
          null,
          "Times in UTC",
          h("span.mouse", null, ". Drag across a chart to zoom."),
        ),
    picker("Period", OPTIONS, zoomed ? null : last, pick),
  ];
}
