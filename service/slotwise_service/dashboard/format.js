// Numbers and times as text.

export const NONE = "–";

export const count = (value) => value?.toLocaleString("en") ?? NONE;

export const plural = (value, noun) => (value == null ? NONE : `${count(value)} ${noun}${value === 1 ? "" : "s"}`);

export const percent = (value) => (value == null ? NONE : `${(100 * value).toFixed(1)}%`);

export function number(value, digits = 4) {
  if (value == null) return NONE;
  const extreme = value !== 0 && (Math.abs(value) >= 1e7 || Math.abs(value) < 1e-4);
  return extreme ? value.toExponential(2) : value.toLocaleString("en", { maximumSignificantDigits: digits });
}

// A running mean never quite fades to 0, so a rate of under one bit a second reads as 0.
export function mbps(value) {
  if (value == null) return NONE;
  return `${value < 1e-6 ? 0 : value < 0.001 ? "< 0.001" : number(value, 3)} Mbit/s`;
}

export const milliseconds = (value) => (value == null ? NONE : `${number(value, 3)} ms`);

export const bytes = (value) => (value == null ? NONE : plural(Math.round(value), "byte"));

export function duration(seconds) {
  if (seconds < 10) return `${number(seconds, 2)} s`;
  if (seconds < 120) return `${Math.floor(seconds)} s`;
  if (seconds < 2 * 3600) return `${Math.floor(seconds / 60)} min`;
  return seconds < 2 * 86400 ? `${Math.floor(seconds / 3600)} h` : `${Math.floor(seconds / 86400)} days`;
}

const TIME = new Intl.DateTimeFormat("en-GB", { timeStyle: "medium" });
const DAY = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium" });

// These take Unix seconds, and give the browser's local time.
export const timeOfDay = (time) => TIME.format(1000 * time);

export function clock(time) {
  const day = DAY.format(1000 * time);
  return day === DAY.format() ? timeOfDay(time) : `${day}, ${timeOfDay(time)}`;
}

export const sentence = (clause) => `${clause[0].toUpperCase()}${clause.slice(1)}${clause.endsWith(".") ? "" : "."}`;
