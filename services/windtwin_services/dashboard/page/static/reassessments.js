// Reassessments: the notice that the results come from one, and the view that lists them.

import { get } from "./api.js";
import { h } from "./dom.js";
import { actions } from "./downloads.js";
import {
  amount,
  count,
  forPeople,
  minute,
  plural,
  probability,
  time,
  untilText,
  yearsText,
} from "./format.js";
import { card, empty, heading, note, table } from "./parts.js";
import { reassessmentsLink, turbineLink } from "./route.js";

/** The report has them all. */
const MOST = { reassessments: 20, noticed: 3, lines: 20, welds: 200 };

export const reassessmentsView = { load, draw };

/** The one that the results come from, if any. */
export const lastReassessment = async (turbine) =>
  (await get("reassessments", { turbine, limit: 1 })).reassessments[0];

/** The list is fetched again only when it has grown. */
async function load({ turbine }, earlier) {
  const [{ farm, simulated }, { count: all }] = await Promise.all([
    get("overview"),
    get("reassessments", { turbine, limit: 0 }),
  ]);
  const list =
    earlier?.list.count === all
      ? earlier.list
      : await get("reassessments", { turbine, limit: MOST.reassessments });
  return { farm, simulated, list };
}

export function reassessed(last, turbine, weld) {
  if (!last) return null;
  const rough = last.approximated.filter((each) => !weld || [null, weld].includes(each.weld));
  return h(
    "section.card.reassessed",
    { "data-key": "Reassessed" },
    h(
      "p",
      null,
      h("strong", null, "Reassessed"),
      ` on ${time(last.time)}. `,
      last.as_of && `The results until ${time(last.as_of)} were derived again from the evidence. `,
      h("a", { href: reassessmentsLink(turbine) }, "What changed"),
    ),
    approximations(rough, MOST.noticed),
  );
}

/** A line for each reason, with those whom it concerns and their periods. */
function approximations(all, most) {
  const byCause = Map.groupBy(all, ({ start, end, reason }) => `${start} ${end} ${reason}`);
  const lines = [...byCause.values()].map((alike) => {
    const { start, end, reason } = alike[0];
    const names = alike.slice(0, 8).map(({ turbine, weld }) => `${turbine} ${weld ?? ""}`.trim());
    const more = alike.length > names.length && ` and ${count(alike.length - names.length)} more`;
    return [
      h("strong", null, "Approximated"),
      [" for ", names.join(", "), more],
      `, ${minute(start)} to ${time(end)}: ${forPeople(reason)}`,
    ];
  });
  return list("ul.warnings", lines, most);
}

const list = (kind, lines, most = MOST.lines, all = lines.length) =>
  all > 0 &&
  h(
    kind,
    null,
    lines.slice(0, most).map((line) => h("li", null, line)),
    all > Math.min(most, lines.length) &&
      h("li", null, `And ${count(all - Math.min(most, lines.length))} more: see the report.`),
  );

function draw({ farm, list: { count: all, reassessments } }, { turbine }) {
  return [
    heading(
      "Reassessments",
      [farm, turbine && `Only the welds of ${turbine}`, `${count(all)} in all, newest first`],
      turbine && actions(h("a.button", { href: turbineLink(turbine) }, "Open the turbine")),
    ),
    reassessments.map(reassessmentCard),
    all === 0 && empty("There has been none. 'windtwin reassess' makes one."),
    all > reassessments.length && note("The report lists the earlier ones."),
  ];
}

function reassessmentCard(each, index) {
  const { changes, files, file_count: fileCount, welds } = each;
  const reached = each.as_of ? `, with data until ${time(each.as_of)}` : "";
  return card(
    `Reassessment ${each.number}`,
    { unit: `Made on ${time(each.time)}${reached}`, figure: index === 0 && "The latest" },
    h("h4.part", null, "The farm file"),
    list("ul.plain", changes) || h("p", null, "Nothing had changed."),
    h("h4.part", null, "Data"),
    h("p", null, dataText(each)),
    list(
      "ul.plain",
      files.map((file) => h("code", null, file.name)),
      MOST.lines,
      fileCount,
    ),
    h("h4.part", null, "Before and after"),
    h("p.unit", null, "A figure without an arrow is as it was, to the digits shown."),
    welds.length > 0
      ? h("div.records", null, weldTable(welds.slice(0, MOST.welds)))
      : note("No weld of a turbine of this name had results then."),
    welds.length > MOST.welds && note(`The report has all ${plural(welds.length, "weld")}.`),
    approximations(each.approximated, MOST.lines) ||
      (welds.length > 0 && note("Nothing had to be approximated.")),
  );
}

function dataText({ file_count: files, rows, conflicts, replaced }) {
  if (!files) return "No file was added.";
  return [
    `From ${plural(files, "file")}, ${plural(rows.used ?? 0, "row")} could be used.`,
    replaced > 0 && `In ${plural(replaced, "case")}, a stored row was replaced.`,
    conflicts > 0 && `In ${plural(conflicts, "conflict")}, the stored row stands.`,
  ]
    .filter(Boolean)
    .join(" ");
}

const COLUMNS = [
  ["Life, years", "permissible_life_years", yearsText],
  [
    "May run until",
    "permissible_until",
    (until, { permissible_life_years: years }) => untilText({ years, until }),
  ],
  ["Annual pf", "annual_pf", (value) => probability(value)],
  ["Damage", "damage", (value) => amount(value)],
  ["Measured", "measured", (value) => amount(value)],
  ["Modelled", "modelled", (value) => amount(value)],
  ["Assumed", "assumed", (value) => amount(value)],
];

function weldTable(welds) {
  const row = ({ turbine, weld, before, after }) => {
    const change = ([label, key, write]) => {
      const sides = [before, after].filter(Boolean);
      const texts = sides.map((side) => (side[key] === null ? "unknown" : write(side[key], side)));
      return h("td", { "data-label": label }, [...new Set(texts)].join(" →\u00a0"));
    };
    const fate = (!before && "added") || (!after && "removed");
    const name = [`${turbine} ${weld}`, fate && h("small", null, fate)];
    return h("tr", null, h("td", { "data-label": "Weld" }, name), COLUMNS.map(change));
  };
  return table(["Weld", ...COLUMNS.map(([label]) => label)], welds.map(row));
}
