// A weld's verdict, figure by figure, for every view. Each is the status's own, and is marked with
// its turbine, weld and name, as in the report.

import { h } from "./dom.js";
import {
  LONGEST_LIFE,
  bearing,
  fixed,
  probability,
  ratio,
  share,
  untilText,
  yearsText,
} from "./format.js";

export const NO_VERDICT =
  "an earlier release assessed it: 'windtwin run' or 'serve' gives the new verdict";
/** A life that ends within so many years is marked. */
export const SOON = 5;

/** Each class has a shape as well as a colour. */
export const RISKS = {
  over: "Ended, or over the target",
  near: `Under ${SOON} years`,
  low: "Longer",
  unknown: "Unknown",
};

/** A weld of a turbine's status, with the keys that a row of the overview has beside its figures. */
export function weldOf({ turbine, status, target_annual_pf: farmTarget }, name) {
  const weld = status.welds[name];
  return {
    ...weld,
    id: turbine,
    weld: name,
    target_annual_pf: weld.target_annual_pf ?? farmTarget,
    unknown: {
      ...(!("permissible_life" in weld) && { permissible_life: NO_VERDICT }),
      ...weld.unknown,
    },
  };
}

export const whyNoLife = ({ unknown }) =>
  unknown.permissible_life ?? unknown.annual_pf ?? NO_VERDICT;

const WRITERS = {
  years: (weld) => yearsText(weld.permissible_life.years),
  until: (weld) => untilText(weld.permissible_life),
  governed_by: ({ permissible_life: life }) =>
    life.years < LONGEST_LIFE ? life.governed_by : "neither",
  annual_pf: (weld) => probability(weld.annual_pf, weld.target_annual_pf),
  annual_beta: (weld) => fixed(weld.annual_beta, 2),
  target_year: (weld) => weld.target_year ?? `not in ${LONGEST_LIFE} years`,
  assumed_share: (weld) => share(weld.assumed_share),
  heading: ({ inspect_heading_deg: degrees }) =>
    degrees === null ? "all round" : bearing(degrees),
  del_ratio: (weld) => ratio(weld.del_ratio),
  life_used: (weld) => ratio(weld.relative.life_used),
};

export function figure(weld, name) {
  const marks = { "data-turbine": weld.id, "data-weld": weld.weld, "data-figure": name };
  return h("span", marks, WRITERS[name](weld));
}

/** The word that goes before a life's `untilText`, if it needs one. */
export const until = ({ years }) => (years > 0 && years < LONGEST_LIFE ? "until " : "");
export const lifeText = (life) =>
  `${yearsText(life.years)} years, ${until(life)}${untilText(life)}`;

/** The weld, and its heading if that is known. */
export const where = (weld) => [
  weld.weld,
  weld.permissible_life && [", ", figure(weld, "heading")],
];

function riskOf({ permissible_life: life, annual_pf: pf, target_annual_pf: target }) {
  if (life?.years === 0 || pf > target) return "over";
  if (!life) return "unknown";
  return life.years < SOON ? "near" : "low";
}

export function mark(weld) {
  const risk = riskOf(weld);
  const label = risk === "low" ? `${SOON} years or more` : RISKS[risk];
  return h(`i.mark.${risk}`, { role: "img", "aria-label": label, title: label });
}
