// The view of all alerts, by turbine and cause, with its search and filters.

import { MOST_CHANGES, alertItems, changeItems, grouped, kindName } from "./alerts.js";
import { get } from "./api.js";
import { h } from "./dom.js";
import { actions, download } from "./downloads.js";
import { count, dated, forPeople, matches, plural } from "./format.js";
import { card, dropdown, empty, finder, heading, note, picker } from "./parts.js";
import { choose, turbineLink } from "./route.js";

/** Resolved alerts are found among so many of the last changes. */
const CHANGES_READ = 2000;
const MOST_TURBINES = 100;
const STATES = [
  ["", "Open"],
  ["resolved", "Resolved"],
  ["all", "Both"],
];
const SEVERITIES = [
  ["", "Any severity"],
  ["critical", "Critical"],
  ["warning", "Warning"],
];

export const alertsView = { load, draw };

/** The changes are fetched again only when there is a new one. */
async function load(_, earlier) {
  const [farm, { open, numbers }] = await Promise.all([
    get("overview"),
    get("alerts", { limit: 0 }),
  ]);
  const version = JSON.stringify(numbers);
  const { changes } =
    version === earlier?.version ? earlier : await get("alerts", { limit: CHANGES_READ });
  return { ...farm, open, changes, version };
}

function draw(data, choices) {
  const { farm, as_of, simulated, open, changes } = data;
  const { state = "", severity = "", kind = "", find = "" } = choices;
  const wanted = (alert) =>
    [alert.severity, ""].includes(severity) &&
    [alert.kind, ""].includes(kind) &&
    matches(
      `${alert.turbine}: ${kindName(alert.kind)} ${alert.id} ${forPeople(alert.message)}`,
      find,
    );
  const listed = [...(state === "resolved" ? [] : open), ...(state ? resolved(data) : [])];
  const kinds = new Set([...open, ...changes].map((alert) => alert.kind).concat(kind || []));
  return [
    heading(
      "Alerts",
      [farm, `${count(open.length)} open`, as_of && `As of ${dated(as_of, simulated)}`],
      actions(download("Alerts CSV", "export/alerts.csv")),
    ),
    h(
      "div.section",
      null,
      finder("Search the alerts", find),
      picker("State", STATES, state, (value) => choose({ state: value })),
      picker("Severity", SEVERITIES, severity, (value) => choose({ severity: value })),
      kindPicker(kinds, kind),
    ),
    h(
      "div.grid.halves.ragged",
      null,
      h("div.stack", null, byTurbine(data, listed.filter(wanted), whyNone(listed, state))),
      history(changes, changes.filter(wanted)),
    ),
  ];
}

/** The last change of each alert that has ended. */
function resolved({ open, changes }) {
  const ids = new Set(open.map(({ id }) => id));
  const last = (group) => group.reduce((a, b) => (b.number > a.number ? b : a));
  return grouped(changes, ({ id }) => id)
    .map(last)
    .filter(({ id, state }) => state === "resolved" && !ids.has(id));
}

function whyNone(listed, state) {
  if (listed.length) return "No alert fits the search and the filters.";
  if (!state) return "No alert is open.";
  return state === "resolved" ? "No alert has been resolved." : "No alert has fired.";
}

function kindPicker(kinds, chosen) {
  const options = [...kinds].map((kind) => [kind, kindName(kind)]);
  options.sort(([, a], [, b]) => a.localeCompare(b));
  return dropdown("Kind", [["", "Any kind"], ...options], chosen, (kind) => choose({ kind }));
}

/** Those with an open critical alert first, and otherwise in inspection order. */
function byTurbine({ turbines }, alerts, why) {
  if (!alerts.length) return h("section.card", null, empty(why));
  const places = new Map(
    turbines.map((row) => [row.id, row.rank + turbines.length * (row.severity !== "critical")]),
  );
  const groups = grouped(alerts, ({ turbine }) => turbine);
  // A turbine can have an alert on its data before it has an assessment.
  groups.sort(([a], [b]) => (places.get(a.turbine) ?? 0) - (places.get(b.turbine) ?? 0));
  return [
    groups.slice(0, MOST_TURBINES).map(turbineCard),
    groups.length > MOST_TURBINES &&
      note(
        `These are the first ${MOST_TURBINES} of ${count(groups.length)} turbines. Search for others.`,
      ),
  ];
}

function turbineCard(alerts) {
  const [{ turbine }] = alerts;
  return h(
    "section.card.of-turbine",
    { "data-key": turbine },
    h(
      "div.top",
      null,
      h("h2", null, h("a", { href: turbineLink(turbine) }, turbine)),
      h("span.when", null, plural(alerts.length, "alert")),
    ),
    alertItems(alerts, { whole: true }),
  );
}

function history(all, wanted) {
  const cut = wanted.length > MOST_CHANGES || all.length === CHANGES_READ;
  return card(
    "History",
    { unit: "Each change as it was sent, newest first" },
    wanted.length ? changeItems(wanted.slice(0, MOST_CHANGES)) : empty(whyNone(all, "all")),
    cut && note("Older changes are left out. The CSV has all."),
  );
}
