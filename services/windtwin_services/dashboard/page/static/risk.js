// A failure probability against the target. Each class has a shape as well as a colour.

import { h } from "./dom.js";
import { plural } from "./format.js";

export const RISKS = {
  over: "Over the target",
  near: "Over a tenth of it",
  low: "Lower",
  unknown: "Unknown",
};

function riskOf(pf, target) {
  if (pf === null) return "unknown";
  return pf > target ? "over" : pf > target / 10 ? "near" : "low";
}

export function mark(pf, target) {
  const risk = riskOf(pf, target);
  const label = { ...RISKS, near: "Over a tenth of the target", low: "Far within the target" }[
    risk
  ];
  return h(`i.mark.${risk}`, { role: "img", "aria-label": label, title: label });
}

/** `years` is null if none of the `projected` years is over the target. */
export function crossing(years, projected) {
  if (years !== null) return years === 0 ? "now" : `in ${plural(years, "year")}`;
  return projected ? `not in ${plural(projected, "year")}` : "not projected";
}
