// A weld as it stands now: its figures, the years ahead, and its damage round the wall.

import { chart, colour } from "./charts.js";
import { h } from "./dom.js";
import { YEAR_MS, amount, bearing, month, probability, ratio, shifted, years } from "./format.js";
import {
  basis,
  card,
  empty,
  legend,
  note,
  reason,
  shares,
  sourceBar,
  sourcesIn,
  tile,
  unknownTile,
} from "./parts.js";
import { crossing, mark } from "./risk.js";
import { levelLine, linearAxis, logAxis, momentLine, series } from "./traces.js";

export const worstHeading = (weld) =>
  weld.headings.find((each) => each.heading_deg === weld.worst_heading_deg);

const fromData = (heading) => heading.measured + heading.modelled;

export function weldTiles(data, weld) {
  const tiles = [
    ["Failure probability", "annual_pf", probabilityTile],
    ["Exceeds the target", "annual_pf", crossingTile],
    ["Damage", "damage", damageTile],
    ["Life left", "remaining_life_years", lifeTile],
  ];
  return h(
    "div.tiles",
    null,
    tiles.map(([title, key, known]) =>
      weld[key] === null ? unknownTile(title, weld.unknown[key]) : known(title, data, weld),
    ),
  );
}

function probabilityTile(title, { status, target_annual_pf: target }, weld) {
  const value = [mark(weld.annual_pf, target), probability(weld.annual_pf)];
  const guessed = worstHeading(weld).assumed > weld.damage / 2;
  const tags = basis(status, "modelled", ...(guessed ? ["assumed"] : []));
  return tile(
    title,
    { value, unit: "a year", tags },
    `${ratio(weld.annual_pf / target)} times the target of ${probability(target)}.`,
    `Fatigue only. Up to now: ${probability(weld.cumulative_pf)}.`,
  );
}

function crossingTile(title, { status, target_annual_pf: target }, weld) {
  const byYear = weld.annual_pf_by_year ?? [];
  const index = weld.annual_pf > target ? 0 : byYear.findIndex((pf) => pf > target);
  if (index < 0 && !byYear.length) return unknownTile(title);
  const left = status.design_life_years - status.age_years;
  return tile(
    title,
    { value: crossing(index < 0 ? null : index, byYear.length), tags: basis(status, "modelled") },
    index > 0 && `In the year from ${month(shifted(status.as_of, index * YEAR_MS))}.`,
    left > 0 ? `The design life ends in ${years(left)} years.` : "It is past its design life.",
  );
}

function damageTile(title, { status }, weld) {
  const parts = worstHeading(weld);
  return tile(
    title,
    { value: amount(weld.damage), unit: "Miner's sum", tags: basis(status) },
    sourceBar(parts),
    shares(parts),
  );
}

function lifeTile(title, { status }, { remaining_life_years: life }) {
  return tile(
    title,
    { value: years(life.p50), unit: "years", tags: basis(status, "modelled") },
    "The median time to fatigue failure.",
    `10\u00a0% to 90\u00a0%: ${years(life.p10)} to ${years(life.p90)} years.`,
  );
}

export function projection({ status, target_annual_pf: target }, weld) {
  const [title, byYear] = ["Failure probability to the end of life", weld.annual_pf_by_year];
  if (!byYear?.length) return card(title, {}, empty(reason(weld.unknown.annual_pf)));
  const starts = byYear.map((_, year) => shifted(status.as_of, year * YEAR_MS));
  const left = status.design_life_years - status.age_years;
  const end = left > 0 ? [momentLine(shifted(status.as_of, left * YEAR_MS))] : [];
  const style = { format: probability, mode: "lines+markers", line: { shape: "linear" } };
  const layout = {
    margin: { l: 54, r: 16, t: 8, b: 26 },
    xaxis: {
      type: "date",
      range: [shifted(starts[0], -YEAR_MS / 4), shifted(starts.at(-1), YEAR_MS / 4)],
      hoverformat: "The year from %Y-%m",
    },
    yaxis: logAxis(byYear, target, byYear[0]),
    shapes: [levelLine(target), ...end],
  };
  const unit = "By fatigue, in the year that starts at each point, given survival until then";
  return card(
    title,
    { unit, tags: basis(status, "modelled") },
    chart(title, { data: [series("Probability", starts, byYear, "modelled", style)], layout }),
    legend([
      ["line.modelled", "Annual probability"],
      ["line.target", `Target, ${probability(target)}`],
      left > 0 && ["line.moment", "End of design life"],
    ]),
  );
}

export function roundTheWall({ status }, weld) {
  const title = "Damage round the wall";
  if (weld.damage === null) return card(title, {}, empty(reason(weld.unknown.damage)));
  const worst = worstHeading(weld);
  const assumed = `${amount(worst.assumed)} is assumed there`;
  if (!weld.headings.some(fromData)) {
    return card(title, {}, empty("No damage comes from data. All of it is assumed."));
  }
  const sources = ["measured", "modelled"].filter((source) =>
    weld.headings.some((heading) => sourcesIn(heading).includes(source)),
  );
  const figure = { data: sources.map((source) => petals(weld, source)), layout: compass(weld) };
  return card(
    title,
    { unit: "Miner's sum from data, by compass heading", tags: basis(status, ...sources) },
    chart(title, figure),
    sources.length > 1 && legend(sources.map((source) => [`box.${source}`, source])),
    note(
      `Worst at ${bearing(worst.heading_deg)}, with ${amount(fromData(worst))}.`,
      worst.assumed > 0 && ` A further ${assumed}.`,
    ),
  );
}

const petals = ({ headings }, source) => ({
  type: "barpolar",
  theta: headings.map((heading) => heading.heading_deg),
  r: headings.map((heading) => heading[source]),
  text: headings.map((heading) => `${bearing(heading.heading_deg)}: ${amount(heading[source])}`),
  hovertemplate: `%{text} ${source}<extra></extra>`,
  marker: { color: colour(source, 0.7), line: { color: colour("card"), width: 1 } },
});

function compass({ headings }) {
  const lines = { gridcolor: colour("line"), linecolor: colour("line") };
  const { tickvals, ticktext } = linearAxis(headings.map(fromData));
  // The scale lies along the least damaged of the four points, where no petal hides it.
  const damageAt = (degrees) =>
    fromData(headings[Math.round((degrees * headings.length) / 360) % headings.length]);
  const angle = damageAt(0) <= damageAt(90) ? 90 : 0;
  return {
    margin: { l: 24, r: 24, t: 22, b: 22 },
    hovermode: "closest",
    polar: {
      bgcolor: colour("card"),
      angularaxis: {
        ...lines,
        direction: "clockwise",
        rotation: 90,
        ticks: "",
        tickvals: [0, 90, 180, 270],
        ticktext: ["N", "E", "S", "W"],
      },
      radialaxis: {
        ...lines,
        range: [0, tickvals.at(-1)],
        tickvals,
        angle,
        tickangle: angle,
        ticks: "",
        showline: false,
        ticktext: ticktext.map((text, i) => (i > 0 && (ticktext.length - i) % 2 === 0 ? text : "")),
        tickfont: { size: 10, color: colour("text") },
      },
    },
  };
}
