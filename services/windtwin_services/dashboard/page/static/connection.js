// What the page says about its link to the twin, and in place of a view that it cannot show.

import { hasToken, setToken } from "./api.js";
import { h } from "./dom.js";
import { time } from "./format.js";
import { notice } from "./parts.js";

const LABELS = {
  connected: "Connected",
  waiting: "Waiting",
  locked: "Token needed",
  lost: "No connection",
};
let answered = null;

function say(id, text) {
  const node = document.getElementById(id);
  // A screen reader would repeat a text that is set again.
  if (node.textContent !== text) node.textContent = text;
  node.hidden = !text;
}

function setLink(state, warning = "") {
  document.body.dataset.link = state;
  document.body.classList.toggle("stale", Boolean(warning));
  document.getElementById("sign-out").hidden = !hasToken() || state === "locked";
  say("link", LABELS[state]);
  say("stale", warning);
}

export function connected() {
  answered = new Date().toISOString();
  setLink("connected");
}

/** Returns the notice to show, or null if the figures that are `showing` stay, marked as old. */
export function failed(error, showing) {
  if (error.status === 401) {
    setLink("locked");
    return tokenForm();
  }
  if (error.status === 404 || error.status === 422) {
    connected();
    return notFound(error.message);
  }
  const state = error.status === 503 ? "waiting" : "lost";
  if (showing) {
    const what = error.status ? "cannot read its history" : "does not answer";
    const when = time(answered);
    setLink(state, `The twin ${what}. These figures are not live: they were fetched at ${when}.`);
    return null;
  }
  setLink(state);
  return state === "waiting" ? waiting() : unreachable();
}

export const notFound = (why) =>
  notice("Not found", h("p", null, why), h("a.button", { href: "#/" }, "Go to the farm"));

export const broken = (error) =>
  notice(
    "This view cannot be shown",
    h("p", null, `Reload the page. If that does not help, report this: ${error.message}`),
  );

const waiting = () =>
  notice(
    "Waiting for the first results",
    h(
      "p",
      null,
      "The twin is running, but has no history to show yet. The demo simulates its day " +
        "first, which takes some seconds. This page goes on by itself.",
    ),
    h("div.progress"),
  );

const unreachable = () =>
  notice(
    "The twin does not answer",
    h("p", null, "Check that it is still running. This page keeps trying."),
  );

function tokenForm() {
  const onsubmit = (event) => {
    event.preventDefault();
    setToken(event.target.elements.token.value.trim());
    event.target.reset();
    dispatchEvent(new Event("refetch"));
  };
  return notice(
    "This twin needs its token",
    h(
      "p",
      null,
      "It is the value of WINDTWIN_API_TOKEN. It is kept until you sign out or close this tab.",
    ),
    h(
      "form",
      { onsubmit },
      h("input", {
        name: "token",
        type: "password",
        required: "",
        "aria-label": "Token",
        autocomplete: "current-password",
      }),
      h("button.button", null, "Open"),
    ),
    hasToken() && h("p.refused", { role: "alert" }, "The twin refused that token."),
  );
}
