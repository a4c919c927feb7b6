// How an alert is named and listed wherever it appears.

import { h } from "./dom.js";
import { forPeople, plural, time, words } from "./format.js";
import { responseNote } from "./responses.js";
import { alertLink, qualityLink } from "./route.js";

export const MOST_CHANGES = 200;

const KINDS = new Map(
  Object.entries({
    annual_pf_over_target: "Failure probability over the target",
    annual_pf_within_horizon: "Failure probability will pass the target",
    damage_limit_reached: "Damage limit reached",
    damage_limit_within_horizon: "Damage will reach its limit",
    crack_found: "Crack found",
    model_mismatch: "Gauges contradict the model",
    extreme_pf_over_target: "Probability of yielding over the target",
    life_used_faster_than_designed: "Life used faster than designed",
    stiffness_loss: "Loss of stiffness",
    set_aside: "Records set aside",
    clock_ahead: "Data ahead of the clock",
  }),
);
/** These say nothing of the structure. */
const OF_DATA = ["sensor_fault", "silent_turbine", "set_aside", "clock_ahead"];

export const isOfData = ({ kind }) => OF_DATA.includes(kind);
export const kindName = (kind) => KINDS.get(kind) ?? words(kind);
export const severity = (word) => h("span.severity", { "data-level": word }, word);
export const standing = (change) => (change.state === "resolved" ? "resolved" : change.severity);

/** A line that ended in "5.3e-" would hide what the figure is. */
const unbroken = (text) =>
  text
    .split(/(\d\.\d+e-\d+)/)
    .map((part, index) => (index % 2 ? h("span.whole", null, part) : part));
export const message = (alert) => unbroken(forPeople(alert.message));

/** The lists of those with the same `key`, in the order in which each first appears. */
export function grouped(alerts, key) {
  const groups = new Map();
  for (const alert of alerts) {
    if (!groups.has(key(alert))) groups.set(key(alert), []);
    groups.get(key(alert)).push(alert);
  }
  return [...groups.values()];
}

const LEVELS = ["critical", "warning", "resolved"];
const byLevel = (a, b) => LEVELS.indexOf(standing(a)) - LEVELS.indexOf(standing(b));
const byRisk = (a, b) => (b.evidence?.annual_pf ?? 0) - (a.evidence?.annual_pf ?? 0);
const causeOf = ({ turbine, kind }) => `${kind} ${turbine}`;

/** By turbine and kind. The critical ones first, and otherwise in the given order. */
export const causes = (alerts) =>
  grouped([...alerts].sort(byLevel), causeOf).map((group) =>
    group.sort((a, b) => byLevel(a, b) || byRisk(a, b)),
  );

const referral = ({ turbine }) =>
  h("p.note", null, h("a", { href: qualityLink(turbine) }, `Data quality of ${turbine}`));

/** One item a cause. It has the message of its worst alert, or with `whole` those of all. */
export function alertItems(alerts, options = {}) {
  const { most = Infinity, advise = false, whole = false, refer = true } = options;
  const items = causes(alerts)
    .slice(0, most)
    .map((group) => {
      const [first] = group;
      const body = whole && group.length > 1 ? group.map(member) : summary(group);
      const advice = advise && first.action && h("p.action", null, forPeople(first.action));
      const further = refer && isOfData(first) && referral(first);
      return item(causeOf(first), first, when(first), body, advice, further);
    });
  return h("ul.alerts", null, items);
}

/** What follows the turbine in an id: a weld or a sensor. */
const subject = ({ id, turbine }) => id.slice(id.indexOf("/") + turbine.length + 2) || id;
const subjectLink = (alert) => h("a", { href: alertLink(alert) }, subject(alert));

function member(alert) {
  const openings = [`${alert.turbine} ${subject(alert)}: `, `${alert.turbine}: `];
  const opening = openings.find((each) => alert.message.startsWith(each)) ?? "";
  const rest = message({ message: alert.message.slice(opening.length) });
  return h(
    "p.member",
    { "data-key": alert.id },
    severity(standing(alert)),
    " ",
    subjectLink(alert),
    ": ",
    rest,
    responseNote(alert),
  );
}

function summary([first, ...others]) {
  const links = others.map((alert, index) => [index > 0 && ", ", subjectLink(alert)]);
  return [
    h("p", null, message(first)),
    responseNote(first),
    others.length > 0 &&
      h("p.note", null, `${plural(others.length, "more alert")} of this kind: `, links),
  ];
}

function when(alert) {
  if (alert.state === "resolved") return `resolved ${time(alert.time)}`;
  return alert.since && `since ${time(alert.since)}`;
}

export const changeItems = (changes) =>
  h(
    "ul.alerts",
    null,
    changes.map((change) =>
      item(
        `${change.number} ${change.turbine}`,
        change,
        time(change.time),
        h("p", null, message(change)),
      ),
    ),
  );

const item = (key, alert, moment, ...body) =>
  h(
    "li",
    { "data-key": key },
    h(
      "div.top",
      null,
      severity(standing(alert)),
      h("a", { href: alertLink(alert) }, `${alert.turbine}: ${kindName(alert.kind)}`),
      moment && h("span.when", null, moment),
    ),
    body,
  );
