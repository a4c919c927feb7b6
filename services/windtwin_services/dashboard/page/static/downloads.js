// A link cannot carry a header, so with a token the file is fetched and then handed over.

import { getFile, hasToken } from "./api.js";
import { h } from "./dom.js";
import { withQuery } from "./route.js";

export function download(label, path, parameters) {
  const name = path === "report" ? "report.html" : path.split("/").at(-1);
  const href = withQuery(`api/${path}`, parameters);
  return h("a.button", { href, download: name, onclick: hasToken() ? fetchFile : null }, label);
}

export const actions = (...links) => h("div.actions", null, links);

async function fetchFile(event) {
  event.preventDefault();
  const { href, download: name } = event.currentTarget;
  document.body.classList.add("fetching");
  try {
    const address = URL.createObjectURL(await getFile(href));
    h("a", { href: address, download: name }).click();
    setTimeout(() => URL.revokeObjectURL(address), 60_000);
  } catch (error) {
    alert(`${name} could not be downloaded: ${error.message}`);
  } finally {
    document.body.classList.remove("fetching");
  }
}
