// Shows the view that the address names, and keeps it up to date.
//
// A view has `load(route, earlier)`, which fetches its data, and `draw(data, route)`, which builds
// its elements. `main` is aria-busy from a reader's action until all is drawn, charts included.
// Data that is `pending` lacks a part which a later load will bring.

import { alertView } from "./alert.js";
import { ApiError, hasToken, signOut } from "./api.js";
import { drawCharts } from "./charts.js";
import { broken, connected, failed, notFound } from "./connection.js";
import { damageView } from "./damage.js";
import { update } from "./dom.js";
import { farmView } from "./farm.js";
import { qualityView } from "./quality.js";
import { reassessmentsView } from "./reassessments.js";
import { enter, route } from "./route.js";
import { alertsView } from "./triage.js";
import { turbineView } from "./turbine.js";

const VIEWS = new Map([
  ["", farmView],
  ["turbine", turbineView],
  ["damage", damageView],
  ["reassessments", reassessmentsView],
  ["alerts", alertsView],
  ["alert", alertView],
  ["quality", qualityView],
]);
/** The views that do not belong to the farm's tab. */
const TABS = new Map([
  ["alerts", "#/alerts"],
  ["alert", "#/alerts"],
  ["quality", "#/quality"],
]);
const NO_VIEW = { load: async () => ({}), draw: () => notFound("This page has no such view.") };
const POLL_MS = 2000;
const LONGEST_POLL_MS = 6000;

const main = document.querySelector("main");
// `arrival` is set until the first drawing after a navigation.
let view, data, arrival, timer;
let turn = 0;
let fetching = false;

function navigate(event) {
  const name = route().view;
  view = VIEWS.get(name) ?? NO_VIEW;
  data = null;
  main.classList.add("leaving");
  arrival = { scroll: enter(), focus: Boolean(event) };
  for (const link of document.querySelectorAll("nav a")) {
    link.setAttribute("aria-current", link.hash === (TABS.get(name) ?? "#/"));
  }
  refetch();
}

function refetch() {
  main.ariaBusy = true;
  poll();
}

async function poll() {
  const [mine, began] = [++turn, performance.now()];
  clearTimeout(timer);
  fetching = true;
  const answer = await view.load(route(), data).catch((error) => error);
  if (mine !== turn) return;
  fetching = false;
  // The twin may share its process with the stages, so a slow answer is asked for less often.
  const pause = Math.min(Math.max(POLL_MS, 5 * (performance.now() - began)), LONGEST_POLL_MS);
  timer = setTimeout(() => document.hidden || poll(), pause);
  if (answer instanceof Error) return fail(answer);
  data = answer;
  connected();
  await redraw();
}

/** An answer that is still on its way is ignored. */
function leave() {
  turn += 1;
  fetching = false;
  arrival = { scroll: 0, focus: true };
  fail(new ApiError(401, "signed out"));
}

function fail(error) {
  // Without a token there is nothing to ask for.
  if (error.status === 401 && !hasToken()) clearTimeout(timer);
  if (!(error instanceof ApiError)) console.error(error);
  const notice = error instanceof ApiError ? failed(error, data !== null) : broken(error);
  if (notice) {
    data = null;
    document.getElementById("simulated").hidden = true;
    show(notice);
  }
  main.ariaBusy = false;
}

async function redraw() {
  if (data === null) return;
  try {
    document.getElementById("simulated").hidden = !data.simulated;
    show(view.draw(data, route()));
    if ((await drawCharts(main)) && !fetching) main.ariaBusy = Boolean(data?.pending);
  } catch (error) {
    fail(error);
  }
}

function show(content) {
  if (arrival) main.replaceChildren();
  main.classList.remove("leaving");
  update(main, content);
  const title = main.querySelector("h1");
  document.title = [...new Set([title.textContent, data?.farm, "windtwin"])]
    .filter(Boolean)
    .join(" · ");
  if (arrival?.focus) title.focus({ preventScroll: true });
  if (arrival) scrollTo(0, arrival.scroll);
  arrival = null;
}

function redrawForReader() {
  if (data !== null) main.ariaBusy = true;
  redraw();
}

addEventListener("hashchange", navigate);
addEventListener("refetch", refetch);
addEventListener("signedout", leave);
addEventListener("redraw", redrawForReader);
addEventListener("resize", redraw);
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", redrawForReader);
document.addEventListener("visibilitychange", () => document.hidden || refetch());
document.getElementById("sign-out").addEventListener("click", signOut);
navigate();
