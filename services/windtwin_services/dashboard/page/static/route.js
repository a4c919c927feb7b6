// All that the reader has chosen is in the address, so that it can be shared and reloaded.

export function route() {
  const [, view = "", query] = location.hash.match(/^#\/?([^?]*)\??(.*)$/) ?? [];
  return { view, ...Object.fromEntries(new URLSearchParams(query)) };
}

export function withQuery(path, parameters = {}) {
  const given = Object.entries(parameters).filter(([, value]) => value != null && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

export const turbineLink = (turbine, weld) => withQuery("#/turbine", { turbine, weld });
export const damageLink = (turbine, weld) => withQuery("#/damage", { turbine, weld });
export const reassessmentsLink = (turbine) => withQuery("#/reassessments", { turbine });
export const qualityLink = (turbine) => withQuery("#/quality", { turbine });
export const alertLink = ({ turbine, id }) => withQuery("#/alert", { turbine, id });

/** A choice within a view. The back button skips these. `fetch` says that it needs other data. */
export function choose(changes, { fetch = false } = {}) {
  const { view, ...parameters } = { ...route(), ...changes };
  history.replaceState(history.state, "", withQuery(`#/${view}`, parameters));
  dispatchEvent(new Event(fetch ? "refetch" : "redraw"));
}

// The browser would restore the scroll position before the view has its data, and its height.
history.scrollRestoration = "manual";
const scrolled = new Map();
let entry;

/** Notes where the reader left the last view, and returns where they were in this one. */
export function enter() {
  scrolled.set(entry, scrollY);
  if (!history.state) history.replaceState({ entry: Math.random() }, "");
  entry = history.state.entry;
  return scrolled.get(entry) ?? 0;
}
