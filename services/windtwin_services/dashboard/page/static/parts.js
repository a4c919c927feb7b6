// The pieces that every view is made of.

import { h } from "./dom.js";
import { forPeople, sentence } from "./format.js";
import { choose } from "./route.js";

export const SOURCES = ["measured", "modelled", "assumed"];

const MEANINGS = {
  measured: "From sensors at that place.",
  modelled: "From the twin's model, fed with SCADA and whatever else was seen.",
  assumed: "For time without data, from the site's climate as far as it is known.",
  generic: "The tower is sized from a datasheet, and is not the real one.",
  estimated: "The data has narrowed the prior.",
  prior: "Assumed: the data tells little more than was believed without it.",
  unconfirmed: "A sensor's artefact would explain it, so it is left out of the damage.",
};

export const tag = (kind) => h(`span.tag.${kind}`, { title: MEANINGS[kind] }, kind);

/** The tags of a figure that rests on a turbine's model. */
export const basis = (turbine, ...kinds) => [...kinds, ...(turbine.generic ? ["generic"] : [])];

export const glossary = () =>
  h(
    "dl.glossary",
    null,
    Object.entries(MEANINGS).map(([kind, meaning]) =>
      h("div", null, h("dt", null, tag(kind)), h("dd", null, meaning)),
    ),
  );

export const heading = (title, facts, ...aside) =>
  h(
    "div.heading",
    null,
    h(
      "div",
      null,
      h("h1", { tabindex: -1 }, title),
      h(
        "p.facts",
        null,
        facts.filter(Boolean).map((fact) => h("span", null, fact)),
      ),
    ),
    aside,
  );

export const section = (title, ...controls) =>
  h("div.section", { "data-key": title }, h("h2", null, title), controls);

export const card = (title, { tags = [], unit, figure } = {}, ...body) =>
  h(
    "section.card",
    { "data-key": title },
    h("div.top", null, h("h3", null, title), tags.map(tag), figure && h("span.now", null, figure)),
    unit && h("p.unit", null, unit),
    body,
  );

export const tile = (title, { tags = [], value, unit }, ...notes) =>
  h(
    "section.tile",
    { "data-key": title },
    h("h3", null, title),
    h("p.value", null, h("strong", null, value), unit && [" ", h("span", null, unit)]),
    notes.map((each) => each && h("div.note", null, each)),
    tags.length > 0 && h("div.tags", null, tags.map(tag)),
  );

export const unknownTile = (title, why) => tile(title, { value: "Unknown" }, reason(why));
export const reason = (why) => (why ? `${sentence(why)}.` : "An earlier release did not store it.");
export const empty = (...text) => h("p.empty", null, text);
export const note = (...text) => h("p.note", null, text);

/** The notes that come with one of the twin's documents. */
export const remarks = (title, notes) =>
  notes.length > 0 &&
  card(
    title,
    {},
    h(
      "ul.plain",
      null,
      notes.map((text) => h("li", null, forPeople(text))),
    ),
  );

export const notice = (title, ...body) =>
  h("section.notice", { "data-key": title }, h("h1", { tabindex: -1 }, title), body);

/** `entries` are pairs of a swatch's classes and a label. */
export const legend = (entries) =>
  h(
    "ul.legend",
    null,
    entries.filter(Boolean).map(([swatch, label]) => h("li", null, h(`i.${swatch}`), label)),
  );

/** `options` are pairs of a value and a label. */
export const picker = (label, options, chosen, pick) =>
  h(
    "div.picker",
    { role: "group", "aria-label": label },
    options.map(([value, text]) =>
      h(
        "button",
        { "data-key": value, "aria-pressed": value === chosen, onclick: () => pick(value) },
        text,
      ),
    ),
  );

/** The same, for many options. */
export const dropdown = (label, options, chosen, pick) =>
  h(
    "select",
    { "aria-label": label, onchange: (event) => pick(event.target.value) },
    options.map(([value, text]) =>
      h("option", { value, "data-key": value, selected: value === chosen ? "" : null }, text),
    ),
  );

/** A text box whose value is the choice `find` in the address. */
export const finder = (label, value) =>
  h("input.finder", {
    type: "search",
    value,
    placeholder: label,
    "aria-label": label,
    oninput: (event) => choose({ find: event.target.value }),
  });

export const table = (headers, rows) =>
  h(
    "div.scroller",
    null,
    h(
      "table",
      null,
      h(
        "thead",
        null,
        h(
          "tr",
          null,
          headers.map((each) => (each instanceof Node ? each : h("th", { scope: "col" }, each))),
        ),
      ),
      h("tbody", null, rows),
    ),
  );

export const pairs = (rows) =>
  h(
    "dl.pairs",
    null,
    rows
      .filter(Boolean)
      .map(([label, value]) => h("div", null, h("dt", null, label), h("dd", null, value))),
  );

export const cells = (...contents) => contents.map((content) => h("td", null, content));
export const total = (parts) => SOURCES.reduce((sum, source) => sum + (parts[source] ?? 0), 0);
export const sourcesIn = (parts) => SOURCES.filter((source) => parts[source] > 0);

export const sourceBar = (parts) =>
  h(
    "span.sources",
    { "aria-hidden": true },
    sourcesIn(parts).map((source) =>
      h(`i.${source}`, { style: { "flex-grow": (1000 * parts[source]) / total(parts) } }),
    ),
  );
