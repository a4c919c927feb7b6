// A turbine's figures over time. Each point is one that the twin published at that time.

import { chart, colour } from "./charts.js";
import { DAY_MS, amount, count, fixed, probability, shifted, words, yearsText } from "./format.js";
import { SOURCES, basis, card, empty, legend, note, reason, sourcesIn } from "./parts.js";
import { zoom } from "./period.js";
import { levelLine, linearAxis, logAxis, momentLine, series } from "./traces.js";
import { whyNoLife } from "./verdict.js";
import { worstHeading } from "./weld.js";

const HOUR_MS = 3_600_000;
/** Plotly's own ticks put the month before the day. The bounds are of the step between two. */
const TIMES = {
  hoverformat: "%-d %b %Y, %H:%M UTC",
  tickformatstops: [
    { dtickrange: [null, DAY_MS - 1], value: "%H:%M\n%-d %b %Y" },
    { dtickrange: [DAY_MS, 27 * DAY_MS], value: "%-d %b\n%Y" },
  ],
};
const factor = (value) => fixed(value, 2);
const hertz = (value) => `${value.toFixed(4)} Hz`;

/** By key: the title, the unit, and how to write a value. */
const PARAMETERS = new Map(
  Object.entries({
    soil_stiffness: ["Soil stiffness", "Factor on the model's foundation", factor],
    scour_depth_m: ["Scour depth", "Metres that would soften the soil as much", (value) => fixed(value, 1)],
    tower_thickness: ["Tower wall thickness", "Factor on the model's walls", factor],
    damping: ["Damping", "Factor on the model's damping", factor],
    rotor_imbalance_kg_m: ["Rotor imbalance", "Mass times radius, in kg m", count],
    yaw_misalignment_deg: ["Yaw misalignment", "Degrees", (value) => fixed(value, 1)],
  }),
);

/** The chart with its legend, or why there is none. `moment` is when an alert began. */
function overTime({ history, period, moment }, label, traces, keys, { yaxis, shapes = [] } = {}) {
  if (!traces.some(({ y }) => y.some((value) => value !== null))) {
    return empty(period.start ? "No figure was published in this period." : "No history yet.");
  }
  const layout = {
    xaxis: { type: "date", range: timeRange(history, period), ...TIMES },
    yaxis,
    shapes: moment ? [...shapes, momentLine(moment)] : shapes,
  };
  return [
    chart(`${label} over time`, { data: traces, layout, onzoom: zoom }),
    legend([...keys, moment && ["line.moment", "Alert began"]]),
  ];
}

function timeRange({ time, tracked, del_mpa: ranges }, { start, end }) {
  if (start) return [start, end];
  const ends = [time, tracked.time, ranges.time]
    .flatMap((each) => each.slice(0, 1).concat(each.slice(-1)))
    .sort();
  const [first, last] = [ends[0], ends.at(-1)];
  return first === last ? [shifted(first, -HOUR_MS), shifted(last, HOUR_MS)] : [first, last];
}

/** A weld's column. The history lacks a weld when the period holds no assessment. */
function column({ history }, weld, key) {
  return Object.hasOwn(history.welds, weld) ? history.welds[weld][key] : [];
}

export function parameter(data, key) {
  const [title, unit, write] = PARAMETERS.get(key) ?? [
    words(key),
    "In the unit of its name",
    amount,
  ];
  const [now, past] = [data.status.parameters[key], data.history.parameters[key]];
  if (!now) return null;
  const states = [true, false].filter((estimated) => past?.estimated.includes(estimated));
  const traces = states.flatMap((estimated) => band(data.history.time, past, estimated, write));
  const keys = states.map((estimated) =>
    estimated
      ? ["band.modelled", "Estimate, 95 % band"]
      : ["band.assumed", "Prior only, 95 % band"],
  );
  const figure = `${write(now.mean)} (${write(now.low)} to ${write(now.high)})`;
  const state = now.unconfirmed ? "unconfirmed" : now.estimated ? "estimated" : "prior";
  return card(
    title,
    { unit, tags: basis(data.status, state), figure },
    overTime(data, title, traces, keys),
    now.unconfirmed &&
      note("An artefact of the anemometer would explain this, so it is left out of the damage."),
  );
}

/** The stretches in which the parameter was, or was not, estimated. */
function band(time, past, estimated, write) {
  const [shade, name] = estimated ? ["modelled", "Estimate"] : ["assumed", "Prior"];
  const own = (index) => past.estimated[index] === estimated;
  const [x, y] = [[], []];
  // One closed outline a stretch: plotly's fill between two lines would bridge the gaps.
  for (const [first, last] of runs(time.length, own)) {
    const steps = [];
    for (let i = first; i <= last; i += 1) steps.push([time[i], i], [time[i + 1] ?? time[i], i]);
    const outline = [
      ...steps.map(([at, i]) => [at, past.high[i]]),
      ...steps.reverse().map(([at, i]) => [at, past.low[i]]),
    ];
    x.push(...outline.map(([at]) => at), null);
    y.push(...outline.map(([, value]) => value), null);
  }
  const means = past.mean.map((mean, i) => (own(i) ? mean : null));
  const format = (mean, i) => `${write(mean)} (${write(past.low[i])} to ${write(past.high[i])})`;
  const pale = colour(shade, 0.18);
  return [
    {
      x,
      y,
      mode: "lines",
      fill: "toself",
      fillcolor: pale,
      hoverinfo: "skip",
      line: { color: pale, width: time.length === 1 ? 12 : 0 },
    },
    series(name, time, means, shade, { format, line: { dash: estimated ? "solid" : "4px,3px" } }),
  ];
}

function* runs(length, belongs) {
  for (let index = 0, first = 0; index < length; index += 1) {
    if (!belongs(index)) first = index + 1;
    else if (!belongs(index + 1)) yield [first, index];
  }
}

export function frequency(data) {
  const { time, frequency_hz: model, tracked } = data.history;
  const axes = [
    ["fore_aft", "fore-aft", "solid", "circle"],
    ["side_side", "side-side", "2px,2px", "circle-open"],
  ];
  const seen = axes.filter(([axis]) => tracked.axis.includes(axis));
  const dots = seen.map(([axis, name, , symbol]) => {
    const own = (_, index) => tracked.axis[index] === axis;
    const marker = { color: colour("measured", 0.8), size: 4, symbol };
    return series(
      `Tracked, ${name}`,
      tracked.time.filter(own),
      tracked.frequency_hz.filter(own),
      "measured",
      { format: hertz, mode: "markers", marker },
    );
  });
  const lines = axes.map(([axis, name, dash]) =>
    series(`Model, ${name}`, time, model[axis] ?? [], "modelled", {
      format: hertz,
      line: { dash },
    }),
  );
  const keys = [
    ["line.modelled", "Model, fore-aft"],
    ["line.dotted.modelled", "side-side"],
    ...seen.map(([axis, name]) => [`dot.${axis}`, `Measured, ${name}`]),
  ];
  const figure = `${data.status.frequency_hz.fore_aft.toFixed(3)} Hz`;
  const unit = seen.length ? "Hz, of the model and as tracked" : "Hz, of the model alone";
  return card(
    "First frequency",
    { unit, figure, tags: basis(data.status, "modelled") },
    overTime(data, "First frequency", [...dots, ...lines], keys),
  );
}

export function lifeHistory(data, weld) {
  const [title, life] = ["Permissible life", weld.permissible_life];
  if (!life) return card(title, {}, empty(reason(whyNoLife(weld))));
  const values = column(data, weld.weld, "permissible_life_years");
  const format = (years) => `${yearsText(years)} years`;
  const line = series("Permissible life", data.history.time, values, "modelled", { format });
  const unit = `Years left at ${weld.weld}, counted from each assessment`;
  return card(
    title,
    { unit, figure: format(life.years), tags: basis(data.status, "modelled") },
    overTime(data, title, [line], [["line.modelled", "As assessed then"]], {
      yaxis: linearAxis(values),
    }),
  );
}

export function probabilityHistory(data, weld) {
  const [title, { annual_pf: now, target_annual_pf: target }] = ["Failure probability", weld];
  const values = column(data, weld.weld, "annual_pf");
  const format = (value) => probability(value, target);
  const line = series("Probability", data.history.time, values, "modelled", { format });
  const keys = [
    ["line.modelled", "As assessed then"],
    ["line.target", "Target"],
  ];
  const about = {
    unit: `By fatigue within a year, at ${weld.weld}`,
    figure: now !== null && format(now),
  };
  const layout = { yaxis: logAxis(values, target, values.at(-1)), shapes: [levelLine(target)] };
  return card(
    title,
    { ...about, tags: basis(data.status, "modelled") },
    overTime(data, title, [line], keys, layout),
  );
}

export function equivalentRange(data, weld) {
  const title = "Equivalent stress range";
  const { time, slope, welds } = data.history.del_mpa;
  const ranges = Object.hasOwn(welds, weld) ? welds[weld] : {};
  const sources = SOURCES.filter((source) => ranges[source]?.some((value) => value !== null));
  const dots = sources.map((source) =>
    series(words(source), time, ranges[source], source, {
      format: (value) => `${amount(value)} MPa`,
      mode: "markers",
      marker: { color: colour(source, 0.8), size: 4 },
    }),
  );
  const keys = sources.map((source) => [`dot.filled.${source}`, words(source)]);
  const yaxis = linearAxis(sources.flatMap((source) => ranges[source]));
  return card(
    title,
    {
      unit: `DEL in MPa of single windows at ${weld}, slope ${slope}`,
      tags: basis(data.status, ...sources),
    },
    dots.length
      ? overTime(data, title, dots, keys, { yaxis })
      : empty("No window in this period has one."),
  );
}

export function bySource(data, weld) {
  const { damage } = data.status.welds[weld];
  return damageCard(
    "Damage by source",
    data,
    weld,
    SOURCES,
    damage,
    note("Assumed damage follows the present model, so it can fall as well as rise."),
  );
}

/** Years of assumed damage would hide a day's data, which therefore gets a scale of its own. */
export function fromData(data, weld) {
  const now = worstHeading(data.status.welds[weld]);
  return damageCard(
    "Damage from data alone",
    data,
    weld,
    ["measured", "modelled"],
    now ? now.measured + now.modelled : null,
    note("Without the assumed part, on its own scale."),
  );
}

function damageCard(title, data, weld, sources, now, remark) {
  const columns = sources.map((source) => column(data, weld, source));
  const stacked = columns[0].map((first, i) =>
    first === null ? null : columns.reduce((sum, values) => sum + values[i], 0),
  );
  const traces = sources
    .map((source, index) => ({ source, index }))
    .filter(({ index }) => columns[index].some((value) => value > 0))
    .map(({ source, index }) =>
      series(words(source), data.history.time, columns[index], source, {
        stackgroup: "damage",
        fillcolor: colour(source, 0.3),
        line: { width: 1.5 },
      }),
    );
  const present = sourcesIn(worstHeading(data.status.welds[weld]) ?? {});
  const tags = basis(data.status, ...sources.filter((source) => present.includes(source)));
  const unit = `Miner's sum at the worst heading of ${weld}`;
  const keys = sources.map((source) => [`box.${source}`, words(source)]);
  return card(
    title,
    { unit, tags, figure: now !== null && amount(now) },
    stacked.includes(0) && !traces.length
      ? empty("None has been booked.")
      : [
          overTime(data, title, traces, keys, { yaxis: linearAxis(stacked) }),
          traces.length > 0 && remark,
        ],
  );
}
