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
const largestRange = (bins) => bins.reduce((most, bin) => Math.max(most, bin.range_mpa), 0);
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
    remarks("About these cycles", notes),
    h(
      "div.grid.halves",
      { "data-key": "cycles" },
      matrix(bins, { tags, unit: `${where}: cycles by range and mean, coloured on a log scale` }),
      exceedance(bins, { tags, unit: `${where}: how many cycles reached each range` }),
    ),
  ];
}

function tiles(bins, { measured, sensed }) {
  const powers = (slope) => sum(bins, (bin) => bin.count * bin.range_mpa ** slope);
  const [low, middle, high] = SLOPES.map((m) =>
    amount((powers(m) / (measured + sensed)) ** (1 / m)),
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
      { value: amount(largestRange(bins)), unit: "MPa" },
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

const roundUp = (least) => {
  const decade = 10 ** Math.floor(Math.log10(least));
  return decade * [1, 2, 5, 10].find((factor) => factor * decade >= least);
};

/** Equal cells of a round size. Those that hold cycles, each by its lower edges. */
function cellsOf(bins) {
  const means = new Set(bins.map((bin) => bin.mean_mpa));
  const spread = Math.max(...means) - Math.min(...means);
  const width = MEAN_BIN_MPA * roundUp(Math.max(spread / CELLS / MEAN_BIN_MPA, 1));
  const height = roundUp(largestRange(bins) / CELLS);
  const cells = new Map();
  for (const bin of bins) {
    // A bin's mean is its middle, so its edge lies half a bin below.
    const mean = Math.floor(bin.mean_mpa / width) * width - MEAN_BIN_MPA / 2;
    const range = edge(Math.floor(bin.range_mpa / height) * height);
    const key = `${mean} ${range}`;
    cells.set(key, { mean, range, count: (cells.get(key)?.count ?? 0) + bin.count });
  }
  return { width, height, cells: [...cells.values()] };
}

/** Whole powers of ten, as they are written elsewhere on the page. */
function decades(high, most) {
  const [step, powers] = [Math.ceil((high + 1) / most), []];
  for (let power = 0; power <= high; power += step) powers.push(power);
  return {
    powers,
    ticktext: powers.map((p) => (p < 6 ? count(10 ** p) : `1e+${String(p).padStart(2, "0")}`)),
  };
}

/** The colour at a place from 0 to 1, as the style sheet's gradient has it. */
function colourScale() {
  const stops = ["few", "some", "many"].map((name) => colour(name).match(/\d+/g).slice(0, 3));
  return (place) => {
    const index = place < 0.5 ? 0 : 1;
    const mixed = (from, i) =>
      Math.round(+from + (stops[index + 1][i] - from) * (2 * place - index));
    return `rgb(${stops[index].map(mixed)})`;
  };
}

function colourKey(most, place) {
  const { powers, ticktext } = decades(Math.log10(most), 5);
  const at = (power) => ({ style: { left: `${100 * place(10 ** power)}%` } });
  const ticks = powers.map((power, i) => h("span", at(power), ticktext[i]));
  return h("div.colour-key", null, "Cycles", h("div", null, ticks));
}

/** Plotly's heat map and colour bar need inline images and styles, which the policy forbids. */
function matrix(bins, about) {
  const { width, height, cells } = cellsOf(bins);
  const describe = ({ mean, range, count: cycles }) =>
    `${cyclesText(cycles)} cycles<br>Range ${range} to ${edge(range + height)} MPa` +
    `<br>Mean ${mean} to ${mean + width} MPa`;
  const most = Math.max(...cells.map((cell) => cell.count), 10);
  // From a half cycle at 0 to the fullest cell at 1.
  const place = (cycles) => Math.max(Math.log(2 * cycles) / Math.log(2 * most), 0);
  const shade = colourScale();
  const trace = {
    type: "bar",
    x: cells.map((cell) => cell.mean),
    offset: 0,
    width,
    base: cells.map((cell) => cell.range),
    y: cells.map(() => height),
    hovertext: cells.map(describe),
    hovertemplate: "%{hovertext}<extra></extra>",
    marker: { color: cells.map((cell) => shade(place(cell.count))), line: { width: 0 } },
  };
  const layout = {
    margin: { l: 54, r: 16, t: 8, b: 42 },
    hovermode: "closest",
    xaxis: { title: { text: "Mean, MPa" } },
    yaxis: { ...linearAxis([Math.max(...trace.base) + height]), title: { text: "Range, MPa" } },
  };
  return card(
    "Rainflow matrix",
    about,
    chart("Rainflow matrix", { data: [trace], layout }),
    colourKey(most, place),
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
  const { powers, ticktext } = decades(high, 5);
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
