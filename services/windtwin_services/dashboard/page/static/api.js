// The JSON API and its token. Addresses are relative, so the page works behind a path prefix.

import { withQuery } from "./route.js";

const PATIENCE_MS = 10_000;
const TOKEN_KEY = `windtwin token ${location.pathname}`;

/** `status` is the HTTP status, or 0 if no usable answer came. */
export class ApiError extends Error {
  constructor(status, detail) {
    super(typeof detail === "string" ? detail : "The address is not one that this page made.");
    this.status = status;
  }
}

/** A browser may refuse storage. The token then lasts until the page is left. */
function storedToken() {
  try {
    return sessionStorage.getItem(TOKEN_KEY);
  } catch {
    return null;
  }
}

let token = storedToken();

export const hasToken = () => token !== null;

export function setToken(given) {
  token = given;
  try {
    sessionStorage.setItem(TOKEN_KEY, given);
  } catch {}
}

let signedIn = new AbortController();
const otherTabs = new BroadcastChannel(TOKEN_KEY);

function forgetToken() {
  if (token === null) return;
  token = null;
  try {
    sessionStorage.removeItem(TOKEN_KEY);
  } catch {}
  signedIn.abort();
  signedIn = new AbortController();
  dispatchEvent(new Event("signedout"));
}

/** In every tab that shows this twin, since a duplicated tab has its own copy of the token. */
export function signOut() {
  otherTabs.postMessage("sign out");
  forgetToken();
}

otherTabs.onmessage = forgetToken;
// The back button can revive a page as it was before the reader signed out in a later one.
addEventListener("pageshow", ({ persisted }) => {
  if (persisted && storedToken() === null) forgetToken();
});

function credentials() {
  if (token === null) return {};
  // A header holds bytes, and the server compares them with the token's UTF-8.
  return { Authorization: `Bearer ${String.fromCharCode(...new TextEncoder().encode(token))}` };
}

async function ask(address, read, signal, { headers, ...request } = {}) {
  try {
    const all = { ...request, headers: { ...headers, ...credentials() }, cache: "no-store", signal };
    const response = await fetch(address, all);
    if (response.ok) return await read(response);
    const body = await response.json().catch(() => ({}));
    // A proxy's 404 or 503 is not the twin's, which always explains itself.
    const own = body?.detail !== undefined || response.status === 401;
    throw new ApiError(own ? response.status : 0, body?.detail ?? `status ${response.status}`);
  } catch (error) {
    throw error instanceof ApiError ? error : new ApiError(0, "no answer");
  }
}

export function get(name, parameters, signal = AbortSignal.timeout(PATIENCE_MS)) {
  const address = withQuery(`api/${name}`, parameters);
  return ask(address, (response) => response.json(), signal);
}

export function post(name, body) {
  const headers = { "Content-Type": "application/json" };
  const request = { method: "POST", headers, body: JSON.stringify(body) };
  const signal = AbortSignal.timeout(7 * PATIENCE_MS);
  return ask(`api/${name}`, (response) => response.json(), signal, request);
}

/** Its content, and the name that the server gives it. Signing out ends the download. */
export function getFile(address) {
  const read = async (response) => ({ name: nameOf(response), content: await response.blob() });
  return ask(address, read, signedIn.signal);
}

function nameOf({ headers }) {
  const disposition = headers.get("Content-Disposition") ?? "";
  const encoded = disposition.match(/filename\*=UTF-8''([^;]+)/i)?.[1];
  return encoded ? decodeURIComponent(encoded) : (disposition.match(/filename="(.*?)"/)?.[1] ?? "");
}
