// Lines and axes for the charts. Their numbers are written as everywhere else on the page.

import { colour } from "./charts.js";
import { amount } from "./format.js";

/** Enough points that the line between them is plain to see. */
const MANY = 12;
const DECADES_BELOW = 4;

/** A figure stands until the next assessment, so the line steps rather than invent a slope. */
export function series(
  name,
  x,
  y,
  shade,
  { format = (value) => amount(value), line, ...more } = {},
) {
  return {
    x,
    y,
    mode: y.length < MANY ? "lines+markers" : "lines",
    line: { color: colour(shade), width: 2, shape: "hv", ...line },
    marker: { color: colour(shade), size: 5 },
    cliponaxis: false,
    text: y.map((value, index) => (value === null ? "" : format(value, index))),
    hovertemplate: `${name} %{text}<extra></extra>`,
    ...more,
  };
}

const tick = (value) => amount(value).replace(/\.0+(?=e|$)|(\.\d*[1-9])0+(?=e|$)/, "$1");

/** From zero, for damage. */
export function linearAxis(values) {
  const top = Math.max(0, ...values) || 1;
  const decade = 10 ** Math.floor(Math.log10(top / 4));
  const step = decade * [1, 2, 5, 10].find((factor) => factor * decade >= top / 5);
  const tickvals = Array.from({ length: Math.ceil(top / step) + 1 }, (_, index) => index * step);
  return { range: [0, tickvals.at(-1) * 1.02], tickvals, ticktext: tickvals.map(tick) };
}

/** Whole decades, with the target and `now` in view. A new tower's 1e-25 would flatten the rest. */
export function logAxis(values, target, now) {
  const logs = [...values, target].filter((value) => value > 0).map(Math.log10);
  const floor = Math.log10(Math.min(now || target, target)) - DECADES_BELOW;
  const low = Math.max(Math.floor(Math.max(Math.min(...logs) - 0.05, floor)), -320);
  const high = Math.min(Math.ceil(Math.max(...logs) + 0.05), 0);
  const [step, powers] = [Math.ceil((high - low) / 6), []];
  for (let power = high; power >= low; power -= step) powers.push(power);
  return {
    type: "log",
    range: [low, high + 0.02 * (high - low)],
    tickvals: powers.map((power) => 10 ** power),
    ticktext: powers.map((power) => (power ? `1e-${String(-power).padStart(2, "0")}` : "1")),
  };
}

export const levelLine = (y) => ({
  type: "line",
  xref: "paper",
  x0: 0,
  x1: 1,
  y0: y,
  y1: y,
  line: { color: colour("over"), width: 1.5, dash: "5px,4px" },
});

export const momentLine = (x, shade = "soft", dash = "2px,3px") => ({
  type: "line",
  yref: "paper",
  y0: 0,
  y1: 1,
  x0: x,
  x1: x,
  line: { color: colour(shade), width: 1.5, dash },
});
