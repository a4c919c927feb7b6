// A weld's counted cycles: the rainflow matrix, and how often each range was exceeded.

import { chart, colour } from "./charts.js";
import { h } from "./dom.js";
import { amount, bearing, count, duration, forPeople } from "./format.js";
import { basis, card, dropdown, empty, note, remarks, tile } from "./parts.js";
import { choose } from "./route.js";
import { linearAxis } from "./traces.js";

/** The most cells along an axis of the matrix. */
const CELLS = 40;
/** Of the twin's own bins. Narrower cells would leave stripes that the stress does not have. */
const MEAN_BIN_MPA = 4;
const SLOPES = [3, 4, 5];

const sum = (bins, of) => bins.reduce((total, bin) => total + of(bin), 0);
const extreme = (pick, values) => values.reduce((a, b) => pick(a, b));
const cyclesText = (cycles) => (cycles < 1000 ? `${Number(cycles.toFixed(1))}` : count(cycles));
const edge = (value) => Number(value.toPrecision(6));

export function headingPicker({ headings, worst_heading_deg: worst }, { heading = "" }) {
  const options = headings.map(({ heading_deg: degrees }) => [`${degrees}`, bearing(degrees)]);
  if (heading && !options.some(([value]) => value === heading)) options.push([heading, heading]);
  const first = ["", worst === null ? "Worst heading" : `Worst heading, ${bearing(worst)}`];
  const pick = (degrees) => choose({ heading: degrees }, { fetch: true });
  return dropdown("Heading", [first, ...options], heading, pick);
}

export function cycleCards(status, { bins, seconds, notes, heading_deg: degrees }) {
  if (!bins.length) {
    return card("No counted cycles", {}, empty(notes.map(forPeople).join(" ")));
  }
  const tags = [
    ...(seconds.measured > 0 ? ["measured"] : []),
    ...(seconds.sensed > 0 ? basis(status, "modelled") : []),
  ];
  const where = `Nominal stress at ${bearing(degrees)}`;
  return [
    h("div.tiles", null, tiles(bins, seconds)),
    h(
      "div.grid.halves",
      { "data-key": "cycles" },
      matrix(bins, { tags, unit: `${where}: cycles by range and mean, on a log scale` }),
      exceedance(bins, { tags, unit: `${where}: how many cycles reached each range` }),
    ),
    remarks("About these cycles", notes),
  ];
}

function tiles(bins, { measured, sensed }) {
  const powers = (slope) => sum(bins, (bin) => bin.count * bin.range_mpa ** slope);
  const [low, middle, high] = SLOPES.map((m) =>
    amount((powers(m) / (measured + sensed)) ** (1 / m)),
  );
  const largest = extreme(
    Math.max,
    bins.map((bin) => bin.range_mpa),
  );
  return [
    tile(
      "Time counted",
      { value: duration(measured + sensed) },
      measured > 0 && `${duration(measured)} from gauges at the weld.`,
      sensed > 0 && `${duration(sensed)} from sensors elsewhere, through the model.`,
    ),
    tile(
      "Cycles",
      { value: cyclesText(sum(bins, (bin) => bin.count)) },
      "The residue counts as half cycles.",
    ),
    tile(
      "Largest range",
      { value: amount(largest), unit: "MPa" },
      "Nominal, before any stress concentration.",
    ),
    measured + sensed > 0 &&
      tile(
        "Equivalent range",
        { value: middle, unit: "MPa at slope 4" },
        `At 1 Hz. It is ${low} at slope 3, and ${high} at slope 5.`,
      ),
  ];
}

/** Equal cells of a round width, a multiple of `unit`, and the cell of each value. */
function cellsOf(values, from, unit) {
  const least = (extreme(Math.max, values) - from) / CELLS / unit || 1;
  const decade = 10 ** Math.floor(Math.log10(least));
  const round = decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
  const width = unit * (unit === 1 ? round : Math.max(round, 1));
  const first = Math.floor(from / width);
  const index = values.map((value) => Math.floor(value / width) - first);
  const length = extreme(Math.max, index) + 2;
  return { index, edges: Array.from({ length }, (_, i) => edge((first + i) * width)) };
}

/** Whole powers of ten, as they are written elsewhere on the page. */
function decades(low, high, most) {
  const [step, powers] = [Math.ceil((high - low + 1) / most), []];
  for (let power = Math.max(Math.ceil(low), 0); power <= high; power += step) powers.push(power);
  return {
    powers,
    ticktext: powers.map((p) => (p < 4 ? count(10 ** p) : `1e+${String(p).padStart(2, "0")}`)),
  };
}

function matrix(bins, about) {
  const means = bins.map((bin) => bin.mean_mpa);
  const across = cellsOf(means, extreme(Math.min, means), MEAN_BIN_MPA);
  const up = cellsOf(
    bins.map((bin) => bin.range_mpa),
    0,
    1,
  );
  const counts = up.edges.slice(1).map(() => across.edges.slice(1).map(() => 0));
  for (const [i, bin] of bins.entries()) counts[up.index[i]][across.index[i]] += bin.count;
  const span = ({ edges }, i) => `${edges[i]} to ${edges[i + 1]} MPa`;
  const describe = (cycles, row, column) =>
    `${cyclesText(cycles)} cycles<br>Range ${span(up, row)}<br>Mean ${span(across, column)}`;
  const [zmin, zmax] = [Math.log10(0.5), Math.max(Math.log10(Math.max(...counts.flat())), 1)];
  const { powers: tickvals, ticktext } = decades(0, zmax, 7);
  const trace = {
    type: "heatmap",
    x: across.edges,
    y: up.edges,
    z: counts.map((row) => row.map((cycles) => (cycles > 0 ? Math.log10(cycles) : null))),
    text: counts.map((row, r) => row.map((cycles, c) => (cycles ? describe(cycles, r, c) : ""))),
    hovertemplate: "%{text}<extra></extra>",
    hoverongaps: false,
    zmin,
    zmax,
    colorscale: ["few", "some", "many"].map((name, i) => [i / 2, colour(name)]),
    colorbar: { tickvals, ticktext, thickness: 10, outlinewidth: 0, title: { text: "Cycles" } },
  };
  const layout = {
    margin: { l: 54, r: 8, t: 8, b: 42 },
    hovermode: "closest",
    xaxis: { title: { text: "Mean, MPa" } },
    yaxis: { title: { text: "Range, MPa" } },
  };
  return card(
    "Rainflow matrix",
    about,
    chart("Rainflow matrix", { data: [trace], layout }),
    note(
      about.tags.includes("measured") && "A gauge's zero is arbitrary, so means share an offset. ",
      "The CSV file has finer bins.",
    ),
  );
}

function exceedance(bins, about) {
  const [x, y] = [[], []];
  for (const bin of bins.toSorted((a, b) => b.range_mpa - a.range_mpa)) {
    x.push((x.at(-1) ?? 0) + bin.count);
    y.push(bin.range_mpa);
  }
  const trace = {
    x,
    y,
    mode: x.length > 1 ? "lines" : "markers",
    line: { color: colour(about.tags[0] ?? "measured"), width: 2, shape: "vh" },
    text: x.map((cycles, i) => `${cyclesText(cycles)} cycles of ${amount(y[i])} MPa or more`),
    hovertemplate: "%{text}<extra></extra>",
  };
  const [low, high] = [
    Math.log10(Math.min(x[0], 1)) - 0.1,
    Math.max(Math.log10(x.at(-1)), 0) + 0.1,
  ];
  const { powers, ticktext } = decades(0, high, 6);
  const layout = {
    margin: { l: 54, r: 16, t: 8, b: 42 },
    hovermode: "closest",
    xaxis: {
      type: "log",
      range: [low, high],
      tickvals: powers.map((power) => 10 ** power),
      ticktext,
      showgrid: true,
      title: { text: "Cycles of this range or more" },
    },
    yaxis: { ...linearAxis([y[0]]), title: { text: "Range, MPa" } },
  };
  return card(
    "Exceedance",
    about,
    chart("Exceedance of stress ranges", { data: [trace], layout }),
    note("Of the time counted, and not scaled to the weld's life."),
  );
}
