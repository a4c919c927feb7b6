// Answers that read a weld's whole history, and so are not asked for at every poll.

import { get } from "./api.js";

const PATIENCE_MS = 600_000;
/** New data has a sum made again, but only after so many times as long as it took. */
const REST = 10;

const sums = new Map();

/**
 * Once its `arrival` has resolved, a sum has a `document`, the twin's `refusal` or a `failure`.
 * The document of an older `version` stays until the next has come. That of another `edition`
 * does not, since a reassessment has made it wrong.
 */
export function sumOf(name, query, edition, version) {
  const [key, began] = [JSON.stringify([name, query, edition]), performance.now()];
  if (!sums.has(key)) sums.set(key, { query, due: 0, request: new AbortController() });
  const sum = sums.get(key);
  if (sum.version === version || began < sum.due) return sum;
  Object.assign(sum, { version, due: Infinity });
  const settle = (outcome) => {
    const now = performance.now();
    const due = now + REST * (now - began);
    Object.assign(sum, { refusal: null, failure: null, due }, outcome);
  };
  const signal = AbortSignal.any([sum.request.signal, AbortSignal.timeout(PATIENCE_MS)]);
  sum.arrival = get(name, query, signal).then(
    (document) => settle({ document }),
    (error) =>
      error.status === 422
        ? settle({ document: null, refusal: error.message })
        : settle({ failure: error, version: null, due: 0 }),
  );
  return sum;
}

/** A browser has six connections to a server, which requests that nobody awaits would use up. */
export function keepOnly(wanted) {
  for (const [key, sum] of sums) {
    if (wanted.includes(sum)) continue;
    sum.request.abort();
    sums.delete(key);
  }
}
