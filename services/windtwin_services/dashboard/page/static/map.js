// The farm from above, north up, at one scale in both directions.

import { h } from "./dom.js";
import { count, plural, probability } from "./format.js";
import { card, empty, legend, note } from "./parts.js";
import { RISKS, mark } from "./risk.js";
import { turbineLink } from "./route.js";

// Lengths on the map are in hundredths of its width.
const WIDTH = 100;
const SMALL = { height: 48, margin: 10 };
/** A large farm gets as much height as its shape can use, up to this. */
const LARGE = { height: 85, margin: 6, from: 20 };
/** With less room than this between turbines, a name shows only under the pointer. */
const ROOM_FOR_NAMES = 11;

export function farmMap(farm) {
  const placed = farm.turbines.filter((row) => row.position_m);
  const missing = farm.turbines.length - placed.length;
  if (!farm.turbines.length) return card("Map", {}, empty("No turbine is assessed yet."));
  if (!placed.length) {
    return card("Map", {}, empty("No turbine has a position. Give position_m in the farm file."));
  }
  const { scale, height, points } = project(placed.map((row) => row.position_m));
  const room = usualSpacing(points);
  const style = { "--room": room, "aspect-ratio": `${WIDTH} / ${height}` };
  const crowded = room < ROOM_FOR_NAMES;
  // Those to inspect first come last, and so lie on top.
  const pins = placed.map((row, i) => pin(row, points[i], farm.target_annual_pf)).reverse();
  return card(
    "Map",
    { unit: "Annual failure probability against the target", tags: ["modelled"] },
    h(
      crowded ? "div.map.crowded" : "div.map",
      { style },
      pins,
      h("span.north", { "aria-hidden": true }, "↑ N"),
      scale && scaleBar(scale),
    ),
    legend([
      ...Object.entries(RISKS).map(([risk, label]) => [`mark.${risk}`, label]),
      ["ring", "Open alert"],
    ]),
    missing > 0 && note(`Not shown, for want of a position: ${plural(missing, "turbine")}.`),
  );
}

/** `scale` is null if all stand in one place. */
function project(positions) {
  const [east, north] = [0, 1].map((axis) => {
    const values = positions.map((position) => position[axis]);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    return { middle: (low + high) / 2, size: high - low };
  });
  const { margin, height: most } = positions.length < LARGE.from ? SMALL : LARGE;
  const fit = Math.min((WIDTH - 2 * margin) / east.size, (most - 2 * margin) / north.size);
  const scale = Number.isFinite(fit) ? fit : null;
  const height = Math.max(SMALL.height, north.size * scale + 2 * margin);
  const points = positions.map(([x, y]) => [
    WIDTH / 2 + (x - east.middle) * scale,
    height / 2 - 1 - (y - north.middle) * scale,
  ]);
  return { scale, height, points };
}

/** The median distance to the nearest neighbour. */
function usualSpacing(points) {
  const nearest = points.map((a) =>
    Math.min(
      WIDTH,
      ...points.filter((b) => b !== a).map((b) => Math.hypot(a[0] - b[0], a[1] - b[1])),
    ),
  );
  return nearest.sort((a, b) => a - b)[Math.floor(nearest.length / 2)];
}

function pin(row, [x, y], target) {
  const pf =
    row.annual_pf === null ? row.unknown.annual_pf : `${probability(row.annual_pf)} a year`;
  const label = `${row.id}: ${pf}${row.alerts ? `, ${plural(row.alerts, "open alert")}` : ""}`;
  const style = { left: `${x}%`, top: `${y}cqw` };
  // The table has the same links, in an order that suits the keyboard.
  const link = { href: turbineLink(row.id), tabindex: -1, title: label, "aria-label": label };
  return h(
    row.alerts ? "a.pin.alerted" : "a.pin",
    { ...link, "data-key": row.id, style },
    mark(row.annual_pf, target),
    h("span.name", null, row.id),
  );
}

function scaleBar(scale) {
  const longest = WIDTH / 6 / scale;
  const decade = 10 ** Math.floor(Math.log10(longest));
  const metres = decade * ([5, 2].find((factor) => factor * decade <= longest) ?? 1);
  const label =
    metres >= 1000 ? `${count(metres / 1000)} km` : `${Number(metres.toPrecision(1))} m`;
  return h("span.scale", { style: { width: `${metres * scale}%` } }, label);
}
