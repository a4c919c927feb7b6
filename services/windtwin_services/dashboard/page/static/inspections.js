// A weld's inspections and repairs, what they have bought, and the plan for the next ones.

import { get } from "./api.js";
import { chart } from "./charts.js";
import { h } from "./dom.js";
import { enterInspection, enterRepair, methodName, withdraw } from "./entering.js";
import {
  amount,
  day,
  fractureYears,
  month,
  plural,
  probability,
  ratio,
  sentence,
  time,
  untilText,
  yearsText,
} from "./format.js";
import { basis, card, dropdown, empty, legend, note, pairs, section } from "./parts.js";
import { choose } from "./route.js";
import { levelLine, logAxis, momentLine, series } from "./traces.js";

const PLAN_PATIENCE_MS = 120_000;
/** A deployment's saved state may lag its status, so a plan is asked for so often until they agree. */
const MOST_TRIES = 5;
let asked = {};

const endsOf = (welds) => welds.map((weld) => weld.permissible_life?.until.slice(0, 7)).join();

/** The plan takes a model to make, so the view does not wait for it. Undefined until it has come. */
export function planFor({ turbine, status }, { method }) {
  if (!status?.as_of || status.age_years === null) return { failure: "It has no assessment." };
  const welds = Object.values(status.welds).filter((weld) => weld.yielding !== null);
  const subject = JSON.stringify([turbine, method]);
  const key = JSON.stringify([subject, endsOf(welds), welds.map((own) => own.findings?.events)]);
  if (asked.subject !== subject) asked = { subject };
  const mine = asked;
  const agrees = mine.plan?.welds && endsOf(mine.plan.welds) === endsOf(welds);
  if (!mine.waiting && (mine.key !== key || (!agrees && mine.tries < MOST_TRIES))) {
    Object.assign(mine, { tries: mine.key === key ? mine.tries + 1 : 1, key, waiting: true });
    get("inspection-plan", { turbine, method }, AbortSignal.timeout(PLAN_PATIENCE_MS))
      .catch((error) => ({ failure: error.status ? error.message : "The twin did not answer." }))
      .then((plan) => {
        const isAwaited = mine === asked && mine.tries === 1;
        Object.assign(mine, { plan, waiting: false });
        if (isAwaited) dispatchEvent(new Event("refetch"));
      });
  }
  return mine.plan;
}

export function inspections(data, weld) {
  const button = (text, enter) => h("button.button", { onclick: () => enter(data, weld.weld) }, text);
  return [
    section(
      "Inspections",
      h(
        "div.actions",
        null,
        button("Enter an inspection", enterInspection),
        button("Enter a repair", enterRepair),
      ),
    ),
    h("div.grid.halves", { "data-key": "inspections" }, sawTooth(data, weld), findings(data, weld)),
  ];
}

function sawTooth({ status, plan }, weld) {
  const title = "Probability with inspections";
  const own = plan?.welds?.find((each) => each.weld === weld.weld);
  if (!own) {
    const why = plan ? (plan.failure ?? "Only steel welds are planned for.") : "Planning.";
    return card(title, {}, empty(why));
  }
  const { target_annual_pf: target, annual_pf: curves } = own;
  const format = (value) => probability(value, target);
  const line = (name, key, shade, dash) =>
    series(name, curves[key].date, curves[key].value, shade, {
      format,
      mode: "lines",
      cliponaxis: true,
      line: { shape: "linear", dash },
    });
  const isPlanned = own.planned.length > 0;
  const data = [
    line("So far", "past", "modelled"),
    line("With no more", "unplanned", "assumed", "2px,3px"),
    ...(isPlanned ? [line("As planned", "planned", "measured")] : []),
  ];
  const values = Object.values(curves).flatMap((curve) => curve.value);
  const least = Math.min(target, curves.unplanned.value[0] ?? target);
  const layout = {
    margin: { l: 54, r: 16, t: 8, b: 26 },
    xaxis: { type: "date", hoverformat: "The year to %b %Y" },
    yaxis: logAxis(values, target, 10 * least),
    shapes: [levelLine(target), momentLine(plan.today)],
  };
  const methods = plan.methods.map((method) => [method, methodName(method)]);
  return card(
    title,
    { unit: "In the year that ends at each point", tags: basis(status, "modelled") },
    chart(title, { data, layout }),
    legend([
      ["line.modelled", "So far"],
      isPlanned && ["line.measured", "As planned"],
      ["line.dotted.assumed", "With no more inspections"],
      ["line.target", "Target"],
      ["line.moment", "Now"],
    ]),
    note(advice(plan, own)),
    dropdown("Method", methods, plan.method, (method) => choose({ method }, { fetch: true })),
  );
}

function advice(plan, { turbine, weld, planned }) {
  const lost = plan.plans[plan.method].not_kept.find((each) => each.weld === weld);
  const dates = planned.map((date) => (date === plan.today ? "now" : `by ${day(date)}`));
  const steps = `inspect it ${dates.join(", ")}, with nothing found each time.`;
  if (lost) {
    const why = `cannot be kept beyond ${month(lost.until)}: ${lost.reason}.`;
    return dates.length ? `${sentence(steps)} It ${why}` : `This weld ${why}`;
  }
  const aim = `to stay within its target until the end of ${plan.until_year}`;
  if (!dates.length) return `This weld needs no inspection ${aim}.`;
  return `${sentence(aim)}, ${steps} That plan is for ${turbine} alone.`;
}

function findings(data, weld) {
  const { findings: own, siblings, target_annual_pf: target } = weld;
  const through = own?.crack?.through_wall_years;
  const replaced = data.events.filter((event) => event.weld === weld.weld && event.replaced);
  return card(
    "Findings and repairs",
    { unit: `At ${weld.weld}, newest first` },
    own
      ? h(
          "ul.alerts",
          null,
          own.events.toReversed().map((event) => item(data, weld, event)),
        )
      : empty("None is on record for this weld."),
    own &&
      pairs([
        through && [
          `Through the wall of ${amount(own.crack.wall_mm)} mm`,
          `in ${fractureYears(through.p50)} years (10\u00a0% to 90\u00a0%: ` +
            `${fractureYears(through.p10)} to ${fractureYears(through.p90)})`,
        ],
        ["May run until", untilText(weld.permissible_life)],
        ["Without these findings", untilText(own.permissible_life_without)],
        ["Failure probability without them", probability(own.annual_pf_without, target)],
        own.damage_limit_lifted_years > 0 && [
          "Limit by damage lifted by",
          `${yearsText(own.damage_limit_lifted_years)} years`,
        ],
      ]),
    siblings &&
      note(
        `The same weld has been inspected on ${plural(siblings.inspected, "other turbine")}, and `,
        `had cracked on ${siblings.cracked || "none"}. That puts a factor of `,
        `${ratio(siblings.stress_factor)} on this weld's stress in its failure probability.`,
      ),
    replaced.map(({ state, date, summary, replaced: by }) =>
      note(
        `${sentence(state)} by ${by.entered_by} on ${time(by.entered_at)}: `,
        h("s", null, `${day(date)}, ${summary}`),
        by.reason && `. ${by.reason}`,
      ),
    ),
  );
}

function item(data, weld, event) {
  const enter = event.inspection ? enterInspection : enterRepair;
  const remark = (event.inspection ?? event.repair).note;
  const link = (text, onclick) => [" · ", h("button.link", { onclick }, text)];
  return h(
    "li",
    { "data-key": event.id },
    h("p", null, h("strong", null, day(event.date)), `: ${event.summary}.`, remark && ` ${remark}`),
    event.unused && h("p.refused", null, `It does not count. ${event.unused}`),
    event.entered_at
      ? note(
          `Entered by ${event.entered_by} on ${time(event.entered_at)}`,
          link("Correct", () => enter(data, weld.weld, event)),
          link("Withdraw", () => withdraw(data, event)),
        )
      : note("From the farm file."),
  );
}
