// A link cannot carry a header, so with a token the file is fetched and then handed over.
// Either way the server names it.

import { getFile, hasToken } from "./api.js";
import { h } from "./dom.js";
import { withQuery } from "./route.js";

export function download(label, path, parameters) {
  const href = withQuery(`api/${path}`, parameters);
  return h("a.button", { href, download: "", onclick: hasToken() ? fetchFile : null }, label);
}

export const actions = (...links) => h("div.actions", null, links);

async function fetchFile(event) {
  event.preventDefault();
  const { href, textContent: label } = event.currentTarget;
  document.body.classList.add("fetching");
  try {
    const { name, content } = await getFile(href);
    const address = URL.createObjectURL(content);
    h("a", { href: address, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(address), 60_000);
  } catch (error) {
    if (hasToken()) alert(`${label} could not be downloaded: ${error.message}`);
  } finally {
    document.body.classList.remove("fetching");
  }
}
