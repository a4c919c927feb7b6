// One turbine.

import { alertItems } from "./alerts.js";
import { ApiError, get } from "./api.js";
import { climate, importance, outlookTiles } from "./basis.js";
import { h } from "./dom.js";
import { actions, download } from "./downloads.js";
import { dated, sentence } from "./format.js";
import { coverage, forecast, sensors } from "./inputs.js";
import { inspections, planFor } from "./inspections.js";
import { limits, turbineLife, warnings } from "./life.js";
import { empty, glossary, heading, picker, section, tag } from "./parts.js";
import { historyOf, periodOf, periodPicker } from "./period.js";
import { lastReassessment, reassessed } from "./reassessments.js";
import { choose, damageLink, qualityLink } from "./route.js";
import {
  bySource,
  equivalentRange,
  frequency,
  fromData,
  lifeHistory,
  parameter,
  probabilityHistory,
} from "./trends.js";
import { mark, weldOf } from "./verdict.js";
import { projection, roundTheWall, weldTiles } from "./weld.js";

export const turbineView = { load, draw };

async function load(choices, earlier) {
  const [data, reassessment, { events }] = await Promise.all([
    loadTurbine(choices, earlier),
    lastReassessment(choices.turbine),
    get("events", { turbine: choices.turbine }),
  ]);
  const plan = planFor(data, choices);
  return { ...data, reassessment, events, plan, pending: !plan };
}

/** Its history is fetched again only when its figures or the period have changed. */
export async function loadTurbine(choices, earlier) {
  const { turbine } = choices;
  if (!turbine) throw new ApiError(404, "The address names no turbine.");
  const now = await get("turbine", { turbine });
  const period = periodOf(choices, now.status?.as_of);
  const version = JSON.stringify([now.status, period]);
  const history =
    version === earlier?.version
      ? earlier.history
      : await historyOf(turbine, period, now.status?.as_of);
  return { ...now, period, version, history };
}

function draw(data, choices) {
  const { status, turbine, alerts, period } = data;
  const quality = h("a.button", { href: qualityLink(turbine) }, "Its data quality");
  const alerted =
    alerts.length > 0 &&
    h("section.card.alerted", { "data-key": "Open alerts" }, alertItems(alerts));
  if (!status) {
    return [
      heading(turbine, [data.farm], actions(quality)),
      alerted,
      empty("This turbine has not been assessed yet."),
    ];
  }
  const first = governingWeld(status);
  const name = chosenWeld(status, choices);
  const weld = weldOf(data, name);
  // A file leaves out its end, and the newest assessment lies just there.
  const end = period.end === status.as_of ? null : period.end;
  const others = Object.keys(status.parameters).filter((key) => key !== "soil_stiffness");
  return [
    heading(
      turbine,
      facts(data),
      actions(
        quality,
        download("History CSV", "export/history.csv", { turbine, ...period, end }),
        download("Windows CSV", "export/windows.csv", { turbine, ...period }),
      ),
    ),
    turbineLife(status, weldOf(data, first)),
    reassessed(data.reassessment, turbine),
    warnings(status),
    alerted,
    section(
      "Weld",
      weldPicker(data, name, (chosen) => choose({ weld: chosen })),
      h("a.button", { href: damageLink(turbine, name) }, "Rainflow cycles and damage breakdown"),
    ),
    weldTiles(data, weld),
    h("div.grid.wide-first", null, projection(data, weld), limits(data, weld)),
    outlookTiles(data, weld),
    h(
      "div.grid.thirds",
      { "data-key": "basis" },
      roundTheWall(data, weld),
      importance(weld),
      climate(status, weld),
    ),
    inspections(data, weld),
    section("Over time", periodPicker(choices)),
    h(
      "div.grid.thirds",
      { "data-key": "life" },
      lifeHistory(data, weld),
      parameter(data, "soil_stiffness"),
      frequency(data),
    ),
    h(
      "div.grid.halves",
      { "data-key": "loads" },
      probabilityHistory(data, weld),
      equivalentRange(data, name),
    ),
    h("div.grid.halves", { "data-key": "damage" }, bySource(data, name), fromData(data, name)),
    h(
      "div.grid.halves",
      { "data-key": "parameters" },
      others.map((key) => parameter(data, key)),
    ),
    section("Data and forecast"),
    h(
      "div.grid.thirds",
      { "data-key": "data" },
      coverage(status, name),
      sensors(status),
      forecast(status, name),
    ),
    glossary(),
  ];
}

/** The one that the farm's table shows. An earlier release named none. */
function governingWeld({ governing_weld: named, welds }) {
  const risk = (name) => welds[name].annual_pf ?? 0;
  return (
    named ?? Object.keys(welds).reduce((worst, name) => (risk(name) > risk(worst) ? name : worst))
  );
}

export const chosenWeld = (status, { weld }) =>
  weld && Object.hasOwn(status.welds, weld) ? weld : governingWeld(status);

export function weldPicker(data, chosen, pick) {
  const names = Object.keys(data.status.welds);
  const options = names.map((name) => [name, [mark(weldOf(data, name)), name]]);
  return picker("Weld", options, chosen, pick);
}

const facts = ({ status, simulated }) => [
  status.generic ? [tag("generic"), " model, sized from a datasheet"] : `Model ${status.model}`,
  status.age_years !== null &&
    `${status.age_years.toFixed(1)} of ${status.design_life_years} design years`,
  status.as_of && `As of ${dated(status.as_of, simulated)}`,
  !status.data_until
    ? "No data from this turbine"
    : status.data_until !== status.as_of && `Own data until ${dated(status.data_until, simulated)}`,
  status.operation && `${sentence(status.operation)} at its last SCADA`,
];
