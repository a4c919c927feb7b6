// Where a weld's damage came from, what each part cost in life, and the costliest events.

import { chart, colour } from "./charts.js";
import { h } from "./dom.js";
import { amount, bearing, duration, forPeople, minute, month, sentence, share } from "./format.js";
import { basis, card, empty, legend, note, picker, remarks, table, tile } from "./parts.js";
import { choose } from "./route.js";
import { linearAxis } from "./traces.js";

const DIVISIONS = new Map([
  ["month", "Month"],
  ["operation", "Operation"],
  ["wind", "Wind"],
  ["event", "Event"],
]);
const EVENTS = {
  stops: "Each from the stop through the restart, outside storms",
  storms: "Mean wind from 20 m/s, or waves from Hs 4 m",
};
/** More rows than these scroll within their card. */
const SHORT_TABLE = 14;

export const byOf = ({ by }) => (DIVISIONS.has(by) ? by : "month");

export const byPicker = (choices) =>
  picker("Divide by", [...DIVISIONS], byOf(choices), (by) => choose({ by }, { fetch: true }));

const known = (value, write = amount) =>
  value === null ? h("span.none", null, "unknown") : write(value);
/** What no window holds is a correction, of either sign. */
const signedShare = (value) => (value < 0 ? `\u2212${share(-value)}` : share(value));
const labelOf = ({ label }) => (/^\d{4}-\d\d$/.test(label) ? month(label) : sentence(label));

/** `events` is the breakdown by event, once it has come. */
export function breakdownCards(status, document, events) {
  const { rows, notes, by } = document;
  if (!rows.length) return card("Nothing to break down", {}, empty(notes.map(forPeople).join(" ")));
  const sources = ["measured", "modelled"].filter((source) => rows.some((row) => row[source] > 0));
  const tags = basis(status, ...sources);
  return [
    h("div.tiles", null, tiles(document)),
    remarks("About this breakdown", [...new Set([...notes, ...(events?.notes ?? [])])]),
    h(
      "div.grid.halves",
      { "data-key": "parts" },
      lifeSpent(rows, sources, tags),
      perEnergy(rows, tags),
    ),
    card(`Damage by ${by}`, { tags }, partsTable(document)),
    events?.costliest &&
      h(
        "div.grid.halves.ragged",
        { "data-key": "events" },
        Object.entries(events.costliest).map(([kind, each]) => costliest(kind, each)),
      ),
  ];
}

function tiles({ rows, damage, design_life_days: days, energy_mwh: energy, heading_deg, by }) {
  const total = (key) => rows.reduce((sum, row) => sum + (row[key] ?? 0), 0);
  const worst = rows.reduce((most, row) => (row.damage > most.damage ? row : most));
  return [
    tile(
      "Design life spent",
      { value: known(days), unit: days !== null && "days" },
      `In ${duration(3600 * total("hours"))} with data. Assumed damage is left out.`,
    ),
    tile(
      "Damage from data",
      { value: amount(damage), unit: "Miner's sum" },
      `At ${bearing(heading_deg)}. ${share(total("measured"), damage)} is measured.`,
    ),
    tile("Energy", { value: known(energy), unit: energy !== null && "MWh" }, "From SCADA's power."),
    damage > 0 &&
      tile(
        "Largest part",
        { value: labelOf(worst) },
        `${share(worst.damage, damage)} of the damage`,
      ),
  ];
}

/** The twin itself words the labels, so plotly may be given them. */
function bars(rows, values, shade, text) {
  return {
    type: "bar",
    x: rows.map(labelOf),
    y: values,
    hovertext: values.map((value) => (value === null ? "" : text(amount(value)))),
    hovertemplate: "%{hovertext}<extra></extra>",
    marker: { color: colour(shade, 0.8) },
  };
}

function barChart(title, rows, data, heights) {
  const few = rows.length <= 7;
  const xaxis = {
    type: "category",
    automargin: true,
    ...(few && { tickmode: "linear", tickangle: "auto" }),
    // One bar alone would fill the card.
    ...(rows.length < 3 && { range: [-1.5, rows.length + 0.5] }),
  };
  return chart(title, { data, layout: { barmode: "stack", xaxis, yaxis: linearAxis(heights) } });
}

function lifeSpent(rows, sources, tags) {
  const [title, days] = ["Life spent", rows.map((row) => row.design_life_days)];
  if (days.every((value) => value === null)) return card(title, {}, empty("It is unknown."));
  const data = sources.map((source) => {
    const own = rows.map((row, i) => (row.damage ? (days[i] * row[source]) / row.damage : 0));
    return bars(rows, own, source, (value) => `${value} days, ${source}`);
  });
  return card(
    title,
    { unit: "Days of design life, for each part that has data", tags },
    barChart("Days of design life spent", rows, data, days),
    legend(sources.map((source) => [`box.filled.${source}`, sentence(source)])),
  );
}

function perEnergy(rows, tags) {
  const [title, costs] = ["Life spent per MWh", rows.map((row) => row.design_life_days_per_mwh)];
  if (costs.every((value) => value === null)) {
    return card(title, {}, empty("No energy is known for these days."));
  }
  const data = [bars(rows, costs, "low", (value) => `${value} days per MWh`)];
  return card(
    title,
    { unit: "Days of design life for each MWh", tags },
    barChart("Days of design life per MWh", rows, data, costs),
    costs.includes(null) && note("A part without a bar made no energy, or none that is known."),
  );
}

/** `columns` are a header, a row's cell, and the smallest screen that it fits. */
function figures(label, columns, rows) {
  const fits = ([, , screen]) => ({ "data-fits": screen });
  const scroller = table(
    columns.map((column) => h("th", { scope: "col", ...fits(column) }, column[0])),
    rows.map((row) =>
      h(
        "tr",
        null,
        columns.map((column) => h("td", fits(column), column[1](row))),
      ),
    ),
  );
  const long = rows.length > SHORT_TABLE && { tabindex: 0, role: "region", "aria-label": label };
  return h(long ? "div.figures.long" : "div.figures", long || null, scroller);
}

const partsTable = ({ by, rows }) =>
  figures(
    `Damage by ${by}`,
    [
      [DIVISIONS.get(by), labelOf],
      ["Hours", (row) => known(row.hours), "tablet"],
      ["Miner's sum", (row) => known(row.damage), "tablet"],
      ["Share", (row) => known(row.share, signedShare)],
      ["Measured", (row) => (row.damage > 0 ? share(row.measured, row.damage) : null), "desktop"],
      ["Days of design life", (row) => known(row.design_life_days)],
      ["MWh", (row) => known(row.energy_mwh), "tablet"],
      ["Days per MWh", (row) => perMwh(row, "design_life_days_per_mwh")],
      ["Miner's sum per MWh", (row) => perMwh(row, "damage_per_mwh"), "desktop"],
    ],
    rows,
  );

const perMwh = (row, key) =>
  row[key] === null && row.energy_mwh !== null && row.energy_mwh <= 0
    ? h("span.none", null, "no energy")
    : known(row[key]);

function costliest(kind, events) {
  const [title, about] = [`Costliest ${kind}`, { unit: EVENTS[kind] }];
  if (!events.length) return card(title, about, empty(`No ${kind} were found in these days.`));
  const lasted = ({ start, end }) => duration((Date.parse(end) - Date.parse(start)) / 1000);
  const columns = [
    ["Start, UTC", (event) => minute(event.start)],
    ["Lasted", lasted, "tablet"],
    ["Days of design life", (event) => known(event.design_life_days)],
    ["Highest wind, m/s", (event) => known(event.wind_speed)],
    events.some((event) => event.hs !== null) && [
      "Highest Hs, m",
      (event) => known(event.hs, (hs) => amount(hs, 2)),
    ],
  ];
  return card(title, about, figures(title, columns.filter(Boolean), events));
}
