// The list of alerts, and how an alert is named wherever it appears.

import { get } from "./api.js";
import { h } from "./dom.js";
import { actions, download } from "./downloads.js";
import { count, dated, time, words } from "./format.js";
import { card, empty, heading, note } from "./parts.js";
import { alertLink } from "./route.js";

export const MOST_CHANGES = 200;

const KINDS = new Map(
  Object.entries({
    annual_pf_over_target: "Failure probability over the target",
    annual_pf_within_horizon: "Failure probability will pass the target",
    extreme_pf_over_target: "Probability of yielding over the target",
    life_used_faster_than_designed: "Life used faster than designed",
    stiffness_loss: "Loss of stiffness",
  }),
);

export const kindName = (kind) => KINDS.get(kind) ?? words(kind);
export const severity = (word) => h("span.severity", { "data-level": word }, word);
export const standing = (change) => (change.state === "resolved" ? "resolved" : change.severity);

/** Its text as it stands, but with no line break inside a time. */
export const message = (alert) =>
  alert.message
    .split(/(\d{4}-\d\d-\d\dT[\d:.]+Z)/)
    .map((part, index) => (index % 2 ? h("time", null, part) : part));

/** The critical ones first, and otherwise in the given order. */
export function alertItems(alerts, { most = Infinity, advise = false } = {}) {
  const critical = (alert) => alert.severity === "critical";
  const ordered = [...alerts].sort((a, b) => critical(b) - critical(a)).slice(0, most);
  return h(
    "ul.alerts",
    null,
    ordered.map((alert) =>
      item(
        alert.id,
        alert,
        alert.since && `since ${time(alert.since)}`,
        advise && alert.action && h("p.action", null, alert.action),
      ),
    ),
  );
}

export const changeItems = (changes) =>
  h(
    "ul.alerts",
    null,
    changes.map((change) => item(`${change.number} ${change.turbine}`, change, time(change.time))),
  );

const item = (key, alert, when, more) =>
  h(
    "li",
    { "data-key": key },
    h(
      "div.top",
      null,
      severity(standing(alert)),
      h("a", { href: alertLink(alert) }, `${alert.turbine}: ${kindName(alert.kind)}`),
      when && h("span.when", null, when),
    ),
    h("p", null, message(alert)),
    more,
  );

export const alertsView = {
  async load() {
    const [farm, list] = await Promise.all([
      get("overview"),
      get("alerts", { limit: MOST_CHANGES }),
    ]);
    return { ...farm, ...list };
  },
  draw({ farm, as_of, simulated, open, changes }) {
    const newest = [...open].sort((a, b) => (b.since ?? "").localeCompare(a.since ?? ""));
    return [
      heading(
        "Alerts",
        [farm, as_of && `As of ${dated(as_of, simulated)}`],
        actions(download("Alerts CSV", "export/alerts.csv")),
      ),
      h(
        "div.grid.halves.ragged",
        null,
        card(
          "Open",
          { figure: count(open.length), unit: "With their present figures" },
          open.length ? alertItems(newest) : empty("No alert is open."),
        ),
        card(
          "History",
          { unit: "Each change as it was sent, newest first" },
          changes.length ? changeItems(changes) : empty("No alert has fired."),
          changes.length === MOST_CHANGES &&
            note(`These are the last ${MOST_CHANGES}. The CSV has all.`),
        ),
      ),
    ];
  },
};
