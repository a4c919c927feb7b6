// The farm from above, north up, at one scale in both directions.

import { h } from "./dom.js";
import { count, plural } from "./format.js";
import { card, empty, legend, note } from "./parts.js";
import { turbineLink } from "./route.js";
import { RISKS, lifeText, mark, whyNoLife } from "./verdict.js";

// Lengths on the map are in hundredths of its width.
const WIDTH = 100;
const SMALL = { height: 48, margin: 10 };
/** A large farm gets as much height as its shape can use, up to this. */
const LARGE = { height: 85, margin: 6, from: 20 };
/** The most that a name takes up, as the style sheet sets it. On a narrow map that is more. */
const NAME = { letter: 1.9, narrowLetter: 2.5, longest: 18, height: 3.4 };
/** With less room than this between turbines, names would hide them, so only so many get one. */
const CROWDED = { room: 6, names: 12 };
const SPACING_SAMPLE = 100;

/** `found` is null unless the reader is searching. */
export function farmMap(farm, found) {
  const placed = farm.turbines.filter((row) => row.position_m);
  const missing = farm.turbines.length - placed.length;
  if (!farm.turbines.length) return card("Map", {}, empty("No turbine is assessed yet."));
  if (!placed.length) {
    return card("Map", {}, empty("No turbine has a position. Give position_m in the farm file."));
  }
  const { scale, height, points } = project(placed.map((row) => row.position_m));
  const room = usualSpacing(points);
  const style = { "--room": room, "aspect-ratio": `${WIDTH} / ${height}` };
  const [crowded, sought] = [room < CROWDED.room, new Set(found)];
  const places = placed.map((row, i) => ({ row, at: points[i], found: sought.has(row) }));
  places.sort((a, b) => b.found - a.found);
  const wanted = crowded && found ? places.filter((place) => place.found) : places;
  const named = fittingNames(wanted, crowded ? CROWDED.names : Infinity);
  // Those found, and those to inspect first, come last and so lie on top.
  const pins = places.map((place) => pin(place, named.has(place))).reverse();
  return card(
    "Map",
    { unit: "Permissible life", tags: ["modelled"] },
    h(
      `div.map${crowded ? ".crowded" : ""}${found ? ".searched" : ""}`,
      { style },
      pins,
      h("span.north", { "aria-hidden": true }, "↑ N"),
      scale && scaleBar(scale),
    ),
    legend([
      ...Object.entries(RISKS).map(([risk, label]) => [`mark.${risk}`, label]),
      ["ring", "Open alert"],
      found && ["ring.found", "Found"],
    ]),
    named.size < wanted.length &&
      note("Not every name fits. Search for a turbine, or point at it."),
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

/** The median distance to the nearest neighbour, from a sample if there are many. */
function usualSpacing(points) {
  const step = Math.ceil(points.length / SPACING_SAMPLE);
  const apart = (a, b) => (a === b ? WIDTH : Math.hypot(a[0] - b[0], a[1] - b[1]));
  const nearest = points
    .filter((_, index) => index % step === 0)
    .map((a) => points.reduce((least, b) => Math.min(least, apart(a, b)), WIDTH));
  return nearest.sort((a, b) => a - b)[Math.floor(nearest.length / 2)];
}

/** In the given order, each place whose name would cover no earlier name. */
function fittingNames(places, most) {
  const letter = matchMedia("(max-width: 68rem)").matches ? NAME.narrowLetter : NAME.letter;
  const width = ({ row }) => Math.min(row.id.length * letter, NAME.longest);
  const overlap = (a, b) =>
    Math.abs(a.at[0] - b.at[0]) < (width(a) + width(b)) / 2 &&
    Math.abs(a.at[1] - b.at[1]) < NAME.height;
  const named = [];
  for (const place of places) {
    if (named.length < most && !named.some((other) => overlap(place, other))) named.push(place);
  }
  return new Set(named);
}

function pin({ row, at: [x, y], found }, named) {
  const life = row.permissible_life ? lifeText(row.permissible_life) : whyNoLife(row);
  const label = `${row.id}: ${life}${row.alerts ? `, ${plural(row.alerts, "open alert")}` : ""}`;
  const style = { left: `${x}%`, top: `${y}cqw` };
  // The table has the same links, in an order that suits the keyboard.
  const link = { href: turbineLink(row.id), tabindex: -1, title: label, "aria-label": label };
  return h(
    `a.pin${row.alerts ? ".alerted" : ""}${found ? ".found" : ""}`,
    { ...link, "data-key": row.id, style },
    mark(row),
    named && h("span.name", null, row.id),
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
