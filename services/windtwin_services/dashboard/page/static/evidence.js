// The figures behind an alert, each with its unit and its source.

import { h } from "./dom.js";
import { amount, bearing, count, plural, probability, share, time, words } from "./format.js";
import { basis, card, empty, tag } from "./parts.js";

const yearly = (value) => `${probability(value)} a year`;
const figure = (value) => amount(value);
const hertz = (value) => `${value.toFixed(4)} Hz`;
const moment = (value) => `${count(value)} kg m`;

const LOADS = {
  wind_speed_m_s: ["Ten-minute wind speed", "m/s"],
  hs_m: ["Significant wave height", "m"],
  stress_range_mpa: ["Nominal stress range", "MPa"],
  acceleration_m_s2: ["Acceleration", "m/s²"],
};
const load = (value, { quantity }) => `${amount(value)} ${LOADS[quantity]?.[1] ?? ""}`;

/** By key: the label, how to write the value, and where it comes from. */
const KNOWN = new Map(
  Object.entries({
    annual_pf: ["Failure probability", yearly, "modelled"],
    annual_pf_then: ["Failure probability then", yearly, "modelled"],
    extreme_annual_pf: ["Probability of yielding", yearly, "modelled"],
    producing_pf: ["Of it, while producing", yearly, "modelled"],
    parked_pf: ["Of it, while parked", yearly, "modelled"],
    fifty_year_mpa: ["50-year stress", (value) => `${amount(value)} MPa`, "modelled"],
    yield_mpa: ["Yield strength", (value) => `${value} MPa`],
    target_annual_pf: ["Target", yearly],
    years_ahead: ["Time ahead", (value) => plural(value, "year")],
    damage: ["Damage, Miner's sum", figure],
    design_damage: ["Damage that the design allows", figure],
    threshold_damage: ["Threshold of damage", figure],
    assumed_share: ["Share of it that is assumed", (value) => share(value, 1)],
    worst_heading_deg: ["Worst heading", bearing],
    period_days: ["Period", (value) => `${value} days`],
    before_hz: ["First frequency before", hertz, "measured"],
    now_hz: ["First frequency now", hertz, "measured"],
    fall_percent: ["Fall", (value) => `${value.toFixed(1)} %`, "measured"],
    before_kg_m: ["Imbalance before", moment, "estimated"],
    now_kg_m: ["Imbalance now", moment, "estimated"],
    quantity: ["Load", (value) => LOADS[value]?.[0] ?? value],
    value: ["Value", load, "measured"],
    threshold: ["Threshold", load],
    threshold_hours: ["Threshold", (value) => `${value} hours`],
    first_seen: ["First seen", time],
    counted_from: ["Counted from", time],
    window: ["Window from", time],
    last_good: ["Last good value", time],
    data_until: ["Data until", time],
  }),
);

const plain = (value) => (typeof value === "number" ? amount(value) : value);

export function evidence(alert, status) {
  const figures = Object.entries(alert.evidence ?? {});
  const rows = figures.map(([key, value]) => {
    const [label, write, source] = KNOWN.get(key) ?? [words(key), plain];
    return h(
      "div",
      { "data-key": key },
      h("dt", null, label, source && [" ", tag(source)]),
      h("dd", null, value === null ? "none" : write(value, alert.evidence)),
    );
  });
  return card(
    "Evidence",
    { tags: basis(status ?? {}) },
    rows.length
      ? h("dl.pairs", null, rows)
      : empty("This message has no figures. See its history."),
  );
}
