// One alert: what it says, its evidence, what to do, and its history.

import {
  MOST_CHANGES,
  changeItems,
  isOfData,
  kindName,
  message,
  severity,
  standing,
} from "./alerts.js";
import { ApiError, get } from "./api.js";
import { h } from "./dom.js";
import { actions } from "./downloads.js";
import { evidence } from "./evidence.js";
import { dated, forPeople, time } from "./format.js";
import { card, empty, glossary, heading, note, section } from "./parts.js";
import { periodPicker } from "./period.js";
import { responses } from "./responses.js";
import { qualityLink, turbineLink } from "./route.js";
import {
  bySource,
  equivalentRange,
  frequency,
  fromData,
  lifeHistory,
  parameter,
  probabilityHistory,
} from "./trends.js";
import { loadTurbine } from "./turbine.js";
import { weldOf } from "./verdict.js";
import { projection } from "./weld.js";

export const alertView = { load, draw };

async function load(choices, earlier) {
  const { turbine, id } = choices;
  if (!id) throw new ApiError(404, "The address names no alert.");
  const [data, list] = await Promise.all([
    loadTurbine(choices, earlier),
    get("alerts", { turbine, id, limit: MOST_CHANGES }),
  ]);
  const alert = list.open[0] ?? list.changes[0];
  if (!alert) throw new ApiError(404, `Turbine ${turbine} has had no alert ${id}.`);
  return { ...data, alert, changes: list.changes, responses: list.responses };
}

function draw(data, choices) {
  const { alert, changes, turbine, status } = data;
  const resolved = alert.state === "resolved";
  const charts = chartsFor({ ...data, moment: alert.since });
  const facts = [
    severity(standing(alert)),
    alert.since && `${resolved ? "Began" : "Open since"} ${time(alert.since)}`,
    resolved && `Resolved ${time(alert.time)}`,
    !resolved && status?.as_of && `As of ${dated(status.as_of, data.simulated)}`,
    alert.id,
  ];
  const href = turbineLink(turbine, alert.evidence?.weld);
  return [
    heading(
      `${turbine}: ${kindName(alert.kind)}`,
      facts,
      actions(
        isOfData(alert) && h("a.button", { href: qualityLink(turbine) }, "Its data quality"),
        h("a.button", { href }, "Open the turbine"),
      ),
    ),
    h(
      "div.grid.halves",
      null,
      h(
        "div.stack",
        null,
        card("What was found", {}, h("p.lead", null, message(alert))),
        card("What to do", {}, h("p.lead", null, advice(alert))),
        responses(alert, data.responses),
      ),
      evidence(alert, status),
    ),
    charts.length > 0 && [
      section("Over time", periodPicker(choices)),
      h("div.grid.halves", null, charts),
    ],
    card(
      "History",
      { unit: "Each change as it was sent, newest first" },
      changes.length ? changeItems(changes) : empty("Its first message is not recorded yet."),
      changes.length === MOST_CHANGES && note(`These are the last ${MOST_CHANGES}.`),
    ),
    glossary(),
  ];
}

function advice({ state, action }) {
  if (state === "resolved") return "This alert is no longer open.";
  return forPeople(action) || "An earlier release raised this alert, and stored no advice.";
}

function chartsFor(data) {
  const { alert, status } = data;
  if (!status) return [];
  if (alert.kind === "stiffness_loss") return [frequency(data), parameter(data, "soil_stiffness")];
  if (alert.kind === "extreme_load") return [frequency(data)];
  if (alert.kind === "rotor_imbalance") return [parameter(data, "rotor_imbalance_kg_m")];
  const name = alert.evidence?.weld;
  if (!Object.hasOwn(status.welds, name ?? "")) return [];
  const weld = weldOf(data, name);
  if (alert.kind.startsWith("annual_pf") || alert.kind === "crack_found")
    return [probabilityHistory(data, weld), projection(data, weld)];
  if (alert.kind.startsWith("damage_limit")) return [lifeHistory(data, weld), bySource(data, name)];
  if (alert.kind === "model_mismatch")
    return [equivalentRange(data, name), lifeHistory(data, weld)];
  return [fromData(data, name)];
}
