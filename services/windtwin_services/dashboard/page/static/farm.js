// The farm at a glance.

import { alertItems } from "./alerts.js";
import { get } from "./api.js";
import { h } from "./dom.js";
import { actions, download } from "./downloads.js";
import { count, dated, plural, probability, share } from "./format.js";
import { farmMap } from "./map.js";
import {
  SOURCES,
  basis,
  card,
  empty,
  glossary,
  heading,
  note,
  sourceBar,
  tile,
  total,
  unknownTile,
} from "./parts.js";
import { ranking } from "./ranking.js";
import { mark } from "./risk.js";
import { turbineLink } from "./route.js";

export const farmView = { load: () => get("overview"), draw };

function draw(farm, choices) {
  const assessed = farm.turbines.filter((row) => row.annual_pf !== null);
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
      inspectFirst(farm),
      highest(farm, assessed),
      overTarget(farm, assessed),
      grounds(assessed),
    ),
    h("div.grid.halves", null, farmMap(farm), openAlerts(farm)),
    ranking(farm, choices),
    glossary(),
  ];
}

const size = (farm) => farm.turbines.length + farm.unassessed.length;

const facts = (farm) => [
  plural(size(farm), "turbine"),
  farm.as_of ? `As of ${dated(farm.as_of, farm.simulated)}` : "No data yet",
  farm.rejected > 0 && `${plural(farm.rejected, "row")} rejected`,
];

const whyNone = (farm) => farm.turbines[0]?.unknown.annual_pf ?? "no turbine is assessed yet";

function inspectFirst(farm) {
  const [title, first] = ["Inspect first", farm.turbines[0]];
  if (!first || (first.annual_pf === null && !first.reasons.length)) {
    return unknownTile(title, whyNone(farm));
  }
  const why = {
    annual_pf_over_target: "It is over the target.",
    stiffness_loss: "It has lost stiffness.",
    extreme_load: "It has seen an extreme load.",
    extreme_pf_over_target: "Its probability of yielding is over the target.",
  };
  return tile(
    title,
    { value: h("a", { href: turbineLink(first.id) }, first.id) },
    first.reasons.map((kind) => why[kind]).join(" ") || "Its failure probability is the highest.",
  );
}

function highest(farm, assessed) {
  const title = "Highest failure probability";
  if (!assessed.length) return unknownTile(title, whyNone(farm));
  const row = assessed.reduce((worst, each) => (each.annual_pf > worst.annual_pf ? each : worst));
  const value = [mark(row.annual_pf, farm.target_annual_pf), probability(row.annual_pf)];
  return tile(
    title,
    { value, unit: "a year", tags: basis(row, "modelled") },
    h("a", { href: turbineLink(row.id, row.weld) }, `${row.id}, ${row.weld}`),
    `Its damage is ${share(row.damage_by_source.assumed, row.damage)} assumed.`,
  );
}

function overTarget(farm, assessed) {
  const [title, target] = ["Over the target", farm.target_annual_pf];
  if (!assessed.length) return unknownTile(title, whyNone(farm));
  const over = assessed.filter((row) => row.annual_pf > target).length;
  const unknown = size(farm) - assessed.length;
  return tile(
    title,
    { value: count(over), unit: `of ${plural(assessed.length, "turbine")}` },
    `The target is ${probability(target)} a year.`,
    unknown > 0 && `${count(unknown)} more unknown.`,
  );
}

function grounds(assessed) {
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

function openAlerts({ alerts, turbines }) {
  const ranks = new Map(turbines.map((row) => [row.id, row.rank]));
  const byRank = [...alerts].sort((a, b) => ranks.get(a.turbine) - ranks.get(b.turbine));
  // As many as fit beside the map, which is taller for a large farm.
  const most = turbines.length < 20 ? 3 : 6;
  const all = alerts.length > most ? `All ${count(alerts.length)} open alerts` : "Earlier alerts";
  return card(
    "Open alerts",
    { figure: count(alerts.length) },
    alerts.length
      ? alertItems(byRank, { most, advise: alerts.length < most })
      : empty("No alert is open."),
    note(h("a", { href: "#/alerts" }, all)),
  );
}
