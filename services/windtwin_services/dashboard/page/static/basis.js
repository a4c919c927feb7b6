// What a weld's outlook rests on: its climate, the gauges' correction, and the doubts that count.

import { h } from "./dom.js";
import { amount, count, plural, probability, ratio, share, words } from "./format.js";
import { basis, card, empty, note, pairs, reason, tile, unknownTile } from "./parts.js";

const VARIABLES = {
  critical_damage: "Miner's sum at failure",
  sn_curve: "Scatter of the S-N curve",
  stress_concentration: "Stress concentration",
  gauges: "Error of the gauges",
  model: "Error of the model",
  parameters: "Soil, tower, damping and yaw",
  guessed_inputs: "Turbulence or waves not measured",
  climate: "Which winds and seas come",
};
const METHODS = {
  integration: "numerical integration",
  form: "FORM",
  form_is: "FORM with importance sampling",
  adaptive_is: "adaptive importance sampling",
  subset: "subset simulation",
};
const PRIORS = { design_class: "the design class", hindcast: "the site's hindcast" };

export function outlookTiles(data, weld) {
  const { system, unknown } = data.status;
  const tiles = [
    ["Probability of yielding", weld.yielding, weld.unknown.yielding, yieldingTile],
    ["Fatigue of any weld", system, unknown?.system, systemTile],
    ["Damage at design life", weld.lifetime_damage, weld.unknown.lifetime_damage, lifetimeTile],
    ["Correction by gauges", weld.model_correction, weld.unknown.model_correction, correctionTile],
  ];
  return h(
    "div.tiles",
    { "data-key": "outlook" },
    tiles.map(([title, figures, why, known]) =>
      figures ? known(title, data, figures, weld) : unknownTile(title, why),
    ),
  );
}

function yieldingTile(title, { status }, parts, weld) {
  const state = parts.parked_pf > parts.producing_pf ? "parked" : "producing";
  return tile(
    title,
    { value: probability(weld.extreme_annual_pf), unit: "a year", tags: basis(status, "modelled") },
    `Mostly while ${state}.`,
    `The 50-year stress is ${amount(parts.fifty_year_mpa)} of ${parts.yield_mpa}\u00a0MPa.`,
    status.generic && "A wall that the twin sized says nothing of the real one.",
  );
}

function systemTile(title, { status }, system) {
  const welds = plural(Object.keys(status.welds).length, "listed weld");
  return tile(
    title,
    { value: probability(system.annual_pf), unit: "a year", tags: basis(status, "modelled") },
    `Over the turbine's ${welds}.`,
    `Up to now: ${probability(system.cumulative_pf)}.`,
  );
}

function lifetimeTile(title, { status }, { mean, low, high }, weld) {
  return tile(
    title,
    { value: amount(mean), unit: "Miner's sum", tags: basis(status, "assumed") },
    `${amount(low, 2)} to ${amount(high, 2)} for 95\u00a0% of the climate's error.`,
    `It grows by ${amount(weld.damage_per_year.mean, 2)} a year.`,
  );
}

function correctionTile(title, { status }, { factor, low, high, turbines, own_gauges: own }) {
  return tile(
    title,
    { value: ratio(factor), unit: "on modelled stress", tags: basis(status, "estimated") },
    `95\u00a0%: ${ratio(low)} to ${ratio(high)}.`,
    `From ${plural(turbines, "turbine")} with gauges${own ? ", counting this one" : ""}.`,
  );
}

export function importance({ solution, unknown }) {
  const title = "What the failure probability hangs on";
  if (!solution) return card(title, {}, empty(reason(unknown.solution)));
  const factors = Object.entries(solution.importance).filter(([, factor]) => factor >= 0.005);
  factors.sort(([, first], [, second]) => second - first);
  return card(
    title,
    { unit: "Importance factors for fatigue in the coming year" },
    pairs(factors.map(([name, factor]) => [VARIABLES[name] ?? words(name), share(factor)])),
    note(
      `The probability is by ${METHODS[solution.method] ?? solution.method}`,
      solution.cov > 0 && `, with a coefficient of variation of ${share(solution.cov)}`,
      `. ${solution.note ?? ""}`,
    ),
  );
}

const speed = (value) => `${value.toFixed(1)} m/s`;

/** The site's figure above the design's. An earlier release stored neither of some. */
const beside = (label, site, design, write) =>
  site !== undefined && [
    label,
    [
      site === null ? "not known yet" : write(site),
      design && h("small", null, `design ${write(design)}`),
    ],
  ];

export function climate(status, weld) {
  const [title, site] = ["Climate", status.climate];
  if (!site) return card(title, {}, empty(reason()));
  const outside = status.windows_outside_surrogate;
  return card(
    title,
    { unit: "What the assumed past and the future rest on", tags: basis(status, "assumed") },
    pairs([
      ["Weight of its own data", weld.site_weight ? share(weld.site_weight) : "none"],
      ["Days of its own data", count(Math.round(site.days))],
      ["Share of the seasons covered", site.seasons_covered ? share(site.seasons_covered) : "none"],
      site.prior === "hindcast" && ["Neighbours that cast wakes", count(site.wake_neighbours)],
      beside("Mean wind", site.mean_wind_m_s, site.design_mean_wind_m_s, speed),
      beside(
        "Turbulence at 15 m/s",
        site.reference_turbulence,
        site.design_reference_turbulence,
        share,
      ),
      beside("50-year wind", site.fifty_year_wind_m_s, site.design_fifty_year_wind_m_s, speed),
      Number.isFinite(outside) && ["Windows beyond the surrogate's range", count(outside)],
    ]),
    note(`The rest of the weight is on ${PRIORS[site.prior] ?? site.prior}.`),
  );
}
