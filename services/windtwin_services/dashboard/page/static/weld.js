// A weld as it stands now: its figures, the years ahead, and its damage round the wall.

import { chart, colour } from "./charts.js";
import { h } from "./dom.js";
import { YEAR_MS, amount, bearing, probability, share, shifted } from "./format.js";
import { governing, grounds, lifeTile } from "./life.js";
import {
  basis,
  card,
  empty,
  legend,
  note,
  reason,
  sourceBar,
  sourcesIn,
  tile,
  unknownTile,
} from "./parts.js";
import { levelLine, linearAxis, logAxis, momentLine, series } from "./traces.js";
import { figure } from "./verdict.js";

export const worstHeading = (weld) =>
  weld.headings.find((each) => each.heading_deg === weld.worst_heading_deg);

const fromData = (heading) => heading.measured + heading.modelled;

const JUDGED = {
  wall: "The weld is judged on its own wall and curve.",
  design_conditions: "The weld is judged against the design's conditions.",
  design_del: "The weld is judged against the certificate's DEL.",
};

export function weldTiles({ status }, weld) {
  const tiles = [
    ["Failure probability", "annual_pf", probabilityTile],
    ["Damage", "damage", damageTile],
    ["Site DEL over design DEL", "del_ratio", ratioTile],
  ];
  const why = (key) => weld.unknown[key] ?? weld.unknown.damage;
  return h(
    "div.tiles",
    null,
    lifeTile("Permissible life of the weld", status, weld, governing(weld)),
    tiles.map(([title, key, known]) =>
      weld[key] == null ? unknownTile(title, why(key)) : known(title, status, weld),
    ),
  );
}

function probabilityTile(title, status, weld) {
  const side = weld.annual_pf > weld.target_annual_pf ? "Over" : "Within";
  return tile(
    title,
    { value: figure(weld, "annual_pf"), unit: "a year", tags: grounds(status, weld) },
    `${side} its target of ${probability(weld.target_annual_pf)}.`,
    weld.annual_beta != null && [
      "The annual reliability index is ",
      figure(weld, "annual_beta"),
      ".",
    ],
    weld.findings?.last_inspection
      ? "Fatigue only, given its findings."
      : `Fatigue only. Up to now: ${probability(weld.cumulative_pf)}.`,
  );
}

function damageTile(title, status, weld) {
  const parts = worstHeading(weld);
  const written = (source) =>
    source === "assumed" && weld.assumed_share != null
      ? figure(weld, "assumed_share")
      : share(parts[source], weld.damage);
  return tile(
    title,
    { value: amount(weld.damage), unit: "Miner's sum", tags: basis(status) },
    sourceBar(parts),
    sourcesIn(parts).map((source, index) => [
      index > 0 && ", ",
      written(source),
      `\u00a0${source}`,
    ]),
    weld.initial_damage > 0 && `${amount(weld.initial_damage)} is from before commissioning.`,
  );
}

const ratioTile = (title, status, weld) =>
  tile(
    title,
    { value: figure(weld, "del_ratio"), tags: grounds(status, weld) },
    weld.relative && ["Life used: ", figure(weld, "life_used"), " of the design's damage."],
    JUDGED[weld.judged_by],
  );

export function projection({ status }, weld) {
  const { target_annual_pf: target, permissible_life: life } = weld;
  const [title, byYear] = ["Failure probability to the end of life", weld.annual_pf_by_year];
  if (!byYear?.length) return card(title, {}, empty(reason(weld.unknown.annual_pf)));
  // At each year's end, so that the line meets the target where the permissible life ends.
  const times = byYear.map((_, year) => shifted(status.as_of, (year + 1) * YEAR_MS));
  const left = status.design_life_years - status.age_years;
  const designEnd = left > 0 && (status.design_life_until ?? shifted(status.as_of, left * YEAR_MS));
  const lifeEnd = life?.years > 0 && life.years < byYear.length && life.until;
  const ends = [
    designEnd && momentLine(designEnd),
    lifeEnd && momentLine(lifeEnd, "text", "solid"),
  ];
  const format = (value) => probability(value, target);
  const style = { format, mode: "lines+markers", line: { shape: "linear" } };
  const layout = {
    margin: { l: 54, r: 16, t: 8, b: 26 },
    xaxis: {
      type: "date",
      range: [status.as_of, shifted(times.at(-1), YEAR_MS / 4)],
      hoverformat: "The year to %b %Y",
    },
    yaxis: logAxis(byYear, target, byYear[0]),
    shapes: [levelLine(target), ...ends.filter(Boolean)],
  };
  const unit = "By fatigue, in the year that ends at each point, given survival until it starts";
  return card(
    title,
    { unit, tags: basis(status, "modelled") },
    chart(title, { data: [series("Probability", times, byYear, "modelled", style)], layout }),
    legend([
      ["line.modelled", "Annual probability"],
      ["line.target", `Target, ${probability(target)}`],
      designEnd && ["line.moment", "End of design life"],
      lifeEnd && ["line.moment.firm", "End of permissible life"],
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
  const drawing = { data: sources.map((source) => petals(weld, source)), layout: compass(weld) };
  return card(
    title,
    { unit: "Miner's sum from data, by compass heading", tags: basis(status, ...sources) },
    chart(title, drawing),
    sources.length > 1 && legend(sources.map((source) => [`box.${source}`, source])),
    note(
      weld.inspect_heading_deg === null
        ? "Alike all round"
        : `Worst at ${bearing(worst.heading_deg)}`,
      `, with ${amount(fromData(worst))}.`,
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
