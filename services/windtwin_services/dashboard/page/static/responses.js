// Acknowledging, commenting on and silencing an alert, and the record of who did so.

import { h } from "./dom.js";
import { openForm } from "./form.js";
import { DAY_MS, shifted, time } from "./format.js";
import { card, empty, note } from "./parts.js";

const isSilenced = ({ silenced }) => Boolean(silenced) && Date.parse(silenced.until) > Date.now();

/** What stands, in a line under the alert wherever it is listed. */
export function responseNote(alert) {
  const { acknowledged, silenced } = alert;
  const said = [
    acknowledged && `Acknowledged by ${acknowledged.entered_by}.`,
    isSilenced(alert) && `Silenced by ${silenced.entered_by} until ${time(silenced.until)}.`,
  ].filter(Boolean);
  return said.length > 0 && h("small.responded", null, said.join(" "));
}

function respond({ id }, kind, action, ...fields) {
  const comment = { name: "comment", label: "Comment", maxlength: 2000, wide: 1 };
  openForm({
    title: `${action}: ${id}`,
    lead: kind === "silence" && "It stays open, and pages nobody until then or until it is graver.",
    fields: [...fields, { ...comment, required: kind === "comment" ? "" : null }],
    action,
    route: "alerts/responses",
    message: (own) => ({ id, kind, ...own }),
  });
}

const DONE = {
  acknowledge: () => "Acknowledged",
  comment: () => "Comment",
  silence: (until) => `Silenced until ${time(until)}`,
  unsilence: () => "Silence ended",
};
const LAPSED = { resolved: "The alert has ended since.", escalated: "It has become graver since." };

export function responses(alert, record) {
  const button = (kind, text, ...fields) =>
    h("button.button", { "data-key": kind, onclick: () => respond(alert, kind, text, ...fields) }, text);
  const value = shifted(new Date().toISOString(), 7 * DAY_MS).slice(0, 10);
  const until = { name: "until", label: "Until the start of", type: "date", value, required: "" };
  const items = record.map((each) =>
    h(
      "li",
      { "data-key": each.entered_at },
      h("p", null, h("strong", null, DONE[each.kind](each.until)), each.comment && `: ${each.comment}`),
      note(`By ${each.entered_by} on ${time(each.entered_at)}. `, LAPSED[each.lapsed]),
    ),
  );
  return card(
    "Responses",
    {},
    alert.state !== "resolved" &&
      h(
        "div.actions",
        null,
        !alert.acknowledged && button("acknowledge", "Acknowledge"),
        button("comment", "Comment"),
        isSilenced(alert) ? button("unsilence", "End the silence") : button("silence", "Silence", until),
      ),
    items.length ? h("ul.alerts", null, items) : empty("Nobody has responded to it."),
  );
}
