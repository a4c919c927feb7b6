// The farm at a glance.

import { alertItems, causes } from "./alerts.js";
import { get } from "./api.js";
import { h } from "./dom.js";
import { actions, download } from "./downloads.js";
import { count, dated, matches, plural, share } from "./format.js";
import { governing, lifeTile } from "./life.js";
import { farmMap } from "./map.js";
import {
  SOURCES,
  card,
  empty,
  finder,
  glossary,
  heading,
  note,
  section,
  sourceBar,
  tile,
  total,
  unknownTile,
} from "./parts.js";
import { ranking } from "./ranking.js";
import { lastReassessment, reassessed } from "./reassessments.js";
import { qualityLink, turbineLink } from "./route.js";
import { SOON, where, whyNoLife } from "./verdict.js";

export const farmView = { load, draw };

async function load() {
  const [farm, reassessment] = await Promise.all([get("overview"), lastReassessment()]);
  return { ...farm, reassessment };
}

function draw(farm, choices) {
  const { find = "" } = choices;
  const judged = farm.turbines.filter((row) => row.permissible_life);
  const found = find.trim() ? farm.turbines.filter(({ id }) => matches(id, find)) : null;
  return [
    heading(
      farm.farm,
      facts(farm),
      actions(
        download("Report", "report"),
        download("Welds CSV", "export/welds.csv"),
        h("a.button", { href: "openapi.json" }, "OpenAPI"),
      ),
    ),
    h(
      "div.tiles",
      null,
      shortest(farm, judged),
      inspectFirst(farm),
      ended(farm, judged),
      fromData(farm.turbines.filter((row) => row.damage !== null)),
    ),
    reassessed(farm.reassessment),
    section(
      "Turbines",
      finder("Find a turbine", find),
      found &&
        h("span.found", null, `${count(found.length)} of ${count(farm.turbines.length)} found`),
    ),
    h("div.grid.halves", null, farmMap(farm, found), openAlerts(farm, found)),
    ranking(farm, found, choices),
    glossary(),
  ];
}

const size = (farm) => farm.turbines.length + farm.unassessed.length;

const facts = (farm) => [
  plural(size(farm), "turbine"),
  farm.as_of ? `As of ${dated(farm.as_of, farm.simulated)}` : "No data yet",
  farm.rejected > 0 && h("a", { href: qualityLink() }, `${plural(farm.rejected, "row")} rejected`),
];

const whyNone = ({ turbines: [first] }) =>
  first ? whyNoLife(first) : "no turbine is assessed yet";

function shortest(farm, judged) {
  const title = "Shortest permissible life";
  if (!judged.length) return unknownTile(title, whyNone(farm));
  const end = (row) => row.permissible_life.until;
  const row = judged.reduce((first, each) => (end(each) < end(first) ? each : first));
  const link = h("a", { href: turbineLink(row.id, row.weld) }, `${row.id}, ${row.weld}`);
  return lifeTile(title, row, row, link, governing(row));
}

/** An ended life says more than a passed target. */
const worthSaying = (reasons) =>
  reasons.filter(
    (kind) => kind !== "annual_pf_over_target" || !reasons.includes("permissible_life_ended"),
  );

const REASONS = {
  permissible_life_ended: "Its permissible life has ended.",
  annual_pf_over_target: "It is over the target.",
  crack_found: "A crack has been found in it.",
  stiffness_loss: "It has lost stiffness.",
  extreme_load: "It has seen an extreme load.",
  extreme_pf_over_target: "Its probability of yielding is over the target.",
  model_mismatch: "Its gauges contradict the model.",
};

function inspectFirst(farm) {
  const [title, first] = ["Inspect first", farm.turbines[0]];
  if (!first || (first.annual_pf === null && !first.reasons.length)) {
    return unknownTile(title, whyNone(farm));
  }
  const otherwise = first.permissible_life
    ? "None has a shorter permissible life."
    : "Its failure probability is the highest.";
  return tile(
    title,
    { value: h("a", { href: turbineLink(first.id) }, first.id) },
    worthSaying(first.reasons).map((kind) => REASONS[kind]).join(" ") || otherwise,
    first.annual_pf !== null && ["The weld to inspect is ", where(first), "."],
  );
}

function ended(farm, judged) {
  const title = "Permissible life ended";
  if (!judged.length) return unknownTile(title, whyNone(farm));
  const years = judged.map((row) => row.permissible_life.years);
  const soon = years.filter((left) => left > 0 && left < SOON).length;
  const unknown = size(farm) - judged.length;
  return tile(
    title,
    {
      value: count(years.filter((left) => left === 0).length),
      unit: `of ${plural(judged.length, "turbine")}`,
    },
    `Ending within ${SOON} years: ${count(soon)}.`,
    unknown > 0 && `${count(unknown)} more unknown.`,
  );
}

function fromData(assessed) {
  const title = "Damage that rests on data";
  const sum = (source) => assessed.reduce((all, row) => all + row.damage_by_source[source], 0);
  const parts = Object.fromEntries(SOURCES.map((source) => [source, sum(source)]));
  if (!total(parts)) return unknownTile(title, "no damage is booked yet");
  const of = (source) => `${share(parts[source], total(parts))}\u00a0${source}`;
  return tile(
    title,
    { value: share(parts.measured + parts.modelled, total(parts)) },
    sourceBar(parts),
    SOURCES.map(of).join(", "),
  );
}

function openAlerts({ alerts: all, turbines }, found) {
  const ranks = new Map((found ?? turbines).map((row) => [row.id, row.rank]));
  const alerts = all.filter(({ turbine }) => !found || ranks.has(turbine));
  const rank = ({ turbine }) => ranks.get(turbine) ?? turbines.length + 1;
  alerts.sort((a, b) => rank(a) - rank(b));
  // As many as fit beside the map, which is taller for a large farm.
  const [most, shown] = [turbines.length < 20 ? 3 : 6, causes(alerts).length];
  const link = found || shown > most ? `All ${plural(all.length, "open alert")}` : "All alerts";
  return card(
    "Open alerts",
    { figure: count(alerts.length), unit: found && "Of the turbines found" },
    alerts.length ? alertItems(alerts, { most, advise: shown < most }) : empty("No alert is open."),
    note(h("a", { href: "#/alerts" }, link)),
  );
}
