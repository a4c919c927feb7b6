// Figures as text. Nothing small is rounded to zero, and no share to none or all.

export const DAY_MS = 86_400_000;
export const YEAR_MS = 365.25 * DAY_MS;

export function amount(value, digits = 3) {
  if (value === 0) return "0";
  const size = Math.abs(value);
  if (size < 0.001 || size >= 1e7) return value.toExponential(digits - 1);
  return Math.abs(value.toPrecision(digits)) >= 10 ** digits
    ? count(value)
    : value.toPrecision(digits);
}

export const probability = (value) => (value === 0 ? "0" : value.toExponential(1));
export const count = (value) => Math.round(value).toLocaleString("en");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const fixed = (value, places) => value.toFixed(places).replace(/^-(?=[0.]*$)/, "");
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const words = (key) => sentence(key.replaceAll("_", " "));

/** Gains digits rather than show 1.0 for a figure that is not on the target. */
export function ratio(value) {
  let digits = 2;
  while (digits < 6 && value !== 1 && Number(value.toPrecision(digits)) === 1) digits += 1;
  return amount(Number(value.toPrecision(digits)), digits);
}

export function share(part, whole) {
  if (!part) return "0\u00a0%";
  if (part >= whole) return "100\u00a0%";
  const percent = (100 * part) / whole;
  return `${percent < 1 ? "<1" : percent > 99 ? ">99" : Math.round(percent)}\u00a0%`;
}

/** A quantile of the remaining life is null when it is too long to compute. */
export function years(value) {
  if (value === null || value >= 999.5) return ">999";
  if (value > 0 && value < 0.1) return "<0.1";
  return value.toFixed(value < 9.95 ? 1 : 0);
}

export function duration(seconds) {
  if (seconds === 0) return "none";
  const units = [
    ["years", YEAR_MS / 1000],
    ["days", 86_400],
    ["hours", 3600],
    ["minutes", 60],
  ];
  const [unit, size] = units.find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
  return `${Number((seconds / size).toPrecision(3))}\u00a0${unit}`;
}

export const minute = (iso) => iso.slice(0, 16).replace("T", " ");
export const time = (iso) => `${minute(iso)}\u00a0UTC`;
export const month = (iso) =>
  new Date(iso).toLocaleDateString("en", { year: "numeric", month: "long", timeZone: "UTC" });
export const shifted = (iso, ms) => new Date(Date.parse(iso) + ms).toISOString();

export function bearing(degrees) {
  const point = ["N", "NE", "E", "SE", "S", "SW", "W", "NW"][Math.round(degrees / 45) % 8];
  return `${Number(degrees.toFixed(1))}°\u00a0(${point})`;
}

/** A twin that answers is not thereby up to date, so old data says how old it is. */
export function dated(iso, simulated) {
  const hours = Math.floor((Date.now() - Date.parse(iso)) / 3_600_000);
  if (simulated || hours < 2) return time(iso);
  return `${time(iso)}, ${hours < 48 ? `${hours} hours` : plural(hours / 24, "day")} ago`;
}
