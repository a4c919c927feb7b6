// Until when a turbine and each of its welds may run, what limits that, and what to check first.

import { h } from "./dom.js";
import {
  LONGEST_LIFE,
  forPeople,
  fractureYears,
  month,
  probability,
  sentence,
  yearsText,
} from "./format.js";
import { basis, card, empty, note, pairs, reason, tile, unknownTile } from "./parts.js";
import { figure, lifeText, mark, until, where, whyNoLife } from "./verdict.js";

/** The tags of a figure that rests on a weld's damage. */
export const grounds = (turbine, weld) =>
  basis(turbine, "modelled", ...(weld.assumed_share > 0.5 ? ["assumed"] : []));

export function lifeTile(title, turbine, weld, ...notes) {
  const life = weld.permissible_life;
  if (!life) return unknownTile(title, whyNoLife(weld));
  return tile(
    title,
    {
      value: [mark(weld), figure(weld, "years")],
      unit: ["years, ", until(life), figure(weld, "until")],
      tags: grounds(turbine, weld),
    },
    ...notes,
  );
}

const damageLimit = ({ relative, design_fatigue_factor: factor }) =>
  relative ? "life used" : `Miner's sum${factor === 1 ? "" : ` times ${factor}`}`;

const allowed = ({ findings }) => (findings?.damage_limit_lifted_years ? "its lifted limit" : "1");

/** What ends its life, as a sentence. */
export function governing(weld) {
  const life = weld.permissible_life;
  if (!life) return null;
  const limit = figure(weld, "governed_by");
  if (life.years >= LONGEST_LIFE)
    return ["It reaches ", limit, ` limit within ${LONGEST_LIFE} years.`];
  if (life.governed_by === "target")
    return ["Governed by the ", limit, " for the failure probability."];
  const reaches = `${damageLimit(weld)} ${life.years ? "reaches" : "has reached"}`;
  return ["Governed by ", limit, `: ${reaches} ${allowed(weld)}.`];
}

/** `weld` is the governing one. */
export function turbineLife(status, weld) {
  const { extension_life: extension, extension_target_annual_pf: target } = status;
  return h(
    "div.verdict",
    null,
    lifeTile(
      "Permissible life",
      status,
      weld,
      againstDesign(status),
      [governing(weld), " The weld to inspect is ", where(weld), "."],
      extension && [
        `Under the extension target of ${probability(target)}: ${lifeText(extension)}.`,
        extension.governed_by === "damage" &&
          extension.years < LONGEST_LIFE &&
          " Damage governs that.",
      ],
    ),
  );
}

function againstDesign({ years_beyond_design_life: beyond, design_life_until: end, ...status }) {
  if (beyond == null) return null;
  const design = `the end of the design life, ${month(end)}`;
  const margin = Math.floor(10 * beyond) / 10;
  if (margin === 0) return `That is ${design}.`;
  const least = status.permissible_life.years >= LONGEST_LIFE ? "at least " : "";
  const side = beyond > 0 ? "after" : "before";
  return `That is ${least}${Math.abs(margin).toFixed(1)} years ${side} ${design}.`;
}

export function limits({ status }, weld) {
  const [title, fracture] = ["Limits of its life", weld.remaining_life_years];
  const { permissible_life: life, extension_life: extension } = weld;
  if (!life && !fracture) return card(title, {}, empty(reason(whyNoLife(weld))));
  const ahead = (years) => (years === 0 ? "reached" : `in ${yearsText(years)} years`);
  const target = status.extension_target_annual_pf;
  return card(
    title,
    {
      unit: "The earlier of the two limits ends the permissible life",
      tags: grounds(status, weld),
    },
    life
      ? pairs([
          ["Probability passes the target", ahead(life.by_target_years)],
          ["Year in which it does", figure(weld, "target_year")],
          [`${sentence(damageLimit(weld))} reaches ${allowed(weld)}`, ahead(life.by_damage_years)],
          extension && [`Life under a target of ${probability(target)}`, lifeText(extension)],
          ["Heading to inspect", figure(weld, "heading")],
        ])
      : empty(reason(whyNoLife(weld))),
    fracture &&
      note(
        `The median time to fracture is ${fractureYears(fracture.p50)} years (10\u00a0% to `,
        `90\u00a0%: ${fractureYears(fracture.p10)} to ${fractureYears(fracture.p90)}). `,
        "It is not how long the weld may stay in service.",
      ),
  );
}

/** Of every weld, since one that is wrongly described may be the one that should govern. */
export function warnings({ welds }) {
  const concerned = new Map();
  for (const [name, weld] of Object.entries(welds)) {
    for (const text of weld.warnings ?? [])
      concerned.set(text, [...(concerned.get(text) ?? []), name]);
  }
  const lines = [...concerned].map(([text, names]) =>
    h("li", null, h("strong", null, names.join(", ")), ": ", forPeople(text)),
  );
  return (
    lines.length > 0 && card("Check before relying on this", {}, h("ul.warnings", null, lines))
  );
}
