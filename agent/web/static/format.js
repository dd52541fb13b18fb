// Numbers with their units, and plant time in the site's zone. The browser's own clock and zone are never used.

import { app } from "./state.js";

export const HOUR = 3_600_000;
const formats = new Map();

/** The decimals depend on `scale`, the size that the quantity can reach, so they stay the same as it moves. */
export function number(value, scale = value) {
  if (value == null) return "–";
  const size = Math.abs(scale) || 100;
  const decimals = Math.min(6, Math.max(0, 2 - Math.floor(Math.log10(size))));
  const [whole, fraction] = Math.abs(value).toFixed(decimals).split(".");
  const digits = [whole.replace(/\B(?=(\d{3})+$)/g, "\u202f"), fraction].filter(Boolean).join(".");
  return value < 0 && /[1-9]/.test(digits) ? `−${digits}` : digits;
}

export const percent = (share) => (share == null ? "–" : `${Math.round(share * 100)}%`);
export const rateUnit = () => `${app.site.mass_unit}/h`;
export const money = (amount) => `${number(amount)} ${app.site.currency ?? ""}`.trim();
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
export const now = () => Date.parse(app.status.time);
export const cause = () => (app.status.cause ? `Cause: ${app.status.cause}` : app.status.message);

/** A boiler that stands by is started, where a unit that was stopped is restarted. */
export const actionWord = (area, action) => (action === "restart" && !area.outputs.length ? "start" : action);

function show(time, options, timeZone = app.site.timezone, locale = "en-GB") {
  const key = JSON.stringify([options, timeZone, locale]);
  if (!formats.has(key)) formats.set(key, new Intl.DateTimeFormat(locale, { ...options, timeZone }));
  return formats.get(key).format(new Date(time));
}

const DAY = { weekday: "short", day: "numeric", month: "short" };
const CLOCK = { hour: "2-digit", minute: "2-digit", hourCycle: "h23" };

export const clock = (time) => show(time, CLOCK);
export const date = (time) => show(time, DAY).replace(",", "");
export const dateAndClock = (time) => `${date(time)} ${clock(time)}`;
/** A plant day, which is a date with no zone. */
export const day = (iso) => show(iso, DAY, "UTC").replace(",", "");

/** As short as is clear: the time alone if it is today. */
export function when(time) {
  if (date(time) === date(now())) return clock(time);
  const near = Math.abs(new Date(time) - now()) < 6 * 24 * HOUR;
  return near ? `${show(time, { weekday: "short" })} ${clock(time)}` : dateAndClock(time);
}

export function duration(ms) {
  const minutes = Math.max(0, Math.floor(ms / 60_000));
  if (minutes < 60) return `${minutes} min`;
  return minutes % 60 ? `${Math.floor(minutes / 60)} h ${minutes % 60} min` : `${minutes / 60} h`;
}

/** As a datetime-local field holds it. Swedish dates happen to be written that way. */
export function toField(time) {
  const options = { year: "numeric", month: "2-digit", day: "2-digit", ...CLOCK };
  return show(time, options, app.site.timezone, "sv-SE").replace(" ", "T");
}

/** The instant that a field means. Of an hour that comes twice, take the next; leave a skipped one to the agent. */
export function fromField(text) {
  const asIfUtc = Date.parse(`${text}Z`);
  if (Number.isNaN(asIfUtc)) return text;
  const offset = (time) => Date.parse(`${toField(time)}Z`) - time;
  const found = [-24, 24]
    .map((hours) => asIfUtc - offset(asIfUtc + hours * HOUR))
    .filter((t) => toField(t) === text);
  return found.length ? new Date(found.find((time) => time >= now()) ?? found.at(-1)).toISOString() : text;
}
