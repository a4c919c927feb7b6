// A form in a dialog. It lies outside the view, so no update touches what is being typed.

import { post } from "./api.js";
import { h } from "./dom.js";

const NAME_KEY = "windtwin name";

function rememberedName(given) {
  try {
    if (given) localStorage.setItem(NAME_KEY, given);
    return localStorage.getItem(NAME_KEY) ?? "";
  } catch {
    return "";
  }
}

/**
 * A field has a `name` and a `label`, and may have a `value`, a `hint`, `options` as pairs of a
 * value and a label, the attributes of an input, and `when(values)` to say whether it applies.
 * `message(values)` gives what is posted to `route`, or throws to refuse it.
 */
export function openForm({ title, lead, fields, action, route, message }) {
  const who = { name: "entered_by", label: "Your name", value: rememberedName(), required: "" };
  const all = [...fields, { ...who, maxlength: 100 }];
  const rows = all.map(row);
  const refusal = h("p.refused", { role: "alert" });
  const submit = h("button.button.primary", null, action);
  const cancel = h("button.button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const values = () => {
    const filled = [...new FormData(form)].map(([name, value]) => [name, value.trim()]);
    return Object.fromEntries(filled.filter(([, value]) => value !== ""));
  };
  const oninput = () =>
    all.forEach(({ name, when }, index) => {
      rows[index].hidden = form.elements[name].disabled = Boolean(when) && !when(values());
    });
  const onsubmit = async (event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await post(route, message(values()));
      rememberedName(values().entered_by);
      dialog.close();
      dispatchEvent(new Event("refetch"));
    } catch (error) {
      refusal.textContent = why(error);
    }
    submit.disabled = false;
  };
  const form = h(
    "form",
    { onsubmit, oninput },
    h("h2", null, title),
    lead && h("p.note", null, lead),
    h("div.fields", null, rows),
    refusal,
    h("div.actions", null, cancel, submit),
  );
  const dialog = h("dialog", { "aria-label": title, onclose: () => dialog.remove() }, form);
  addEventListener("signedout", () => dialog.close(), { once: true });
  document.body.append(dialog);
  oninput();
  dialog.showModal();
}

function why({ status, message }) {
  if (status === 401) return "The twin needs its token. Reload the page, and sign in.";
  return status === 0 ? "The twin does not answer, so this may not have been saved." : message;
}

function row({ label, hint, options, when, value, wide, ...attributes }) {
  const option = ([own, text]) =>
    h("option", { value: own, selected: own === value ? "" : null }, text);
  const control = options
    ? h("select", attributes, options.map(option))
    : h("input", { step: attributes.type === "number" ? "any" : null, ...attributes, value });
  return h(wide ? "label.wide" : "label", null, label, control, hint && h("small", null, hint));
}
