// The stretch of history that all of a view's charts show: the last so long, or a zoom.

import { h } from "./dom.js";
import { DAY_MS, minute, shifted, time } from "./format.js";
import { picker } from "./parts.js";
import { choose } from "./route.js";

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
const inUtc = (text) => shifted(text, 0);

/** The API's `start` and `end`, or neither. */
export function periodOf(choices, asOf) {
  if (isZoom(choices)) return { start: inUtc(choices.from), end: inUtc(choices.to) };
  if (!asOf || !DAYS.has(choices.last)) return {};
  return { start: shifted(asOf, -DAYS.get(choices.last) * DAY_MS), end: asOf };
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
