// Pointers on bars, and the words that go with a reading.

import { flag, h } from "./dom.js";

const share = (value, top) => `${(100 * Math.min(1, Math.max(0, top ? value / top : 0))).toFixed(1)}%`;

/** A bar from 0 to `top`. `bands` are [class, low, high], and `marks` are [class, value]. */
export function gauge(direction, top, bands, marks) {
  const spans = bands.map(([kind, low, high]) =>
    h("b", { class: kind, style: `--at:${share(low, top)};--size:${share(high - low, top)}` }),
  );
  const points = marks
    .filter(([, value]) => value != null)
    .map(([kind, value]) => h("i", { class: kind, style: `--at:${share(value, top)}` }));
  return h("div.gauge", { class: direction, "aria-hidden": "true" }, spans, points);
}

/** A bad reading's number is old, so it is not shown at all. */
export function known(reading) {
  return reading && reading.quality !== "bad" ? reading.value : null;
}

export function qualityFlag(reading, compact = false) {
  if (reading?.quality === "bad") return flag("fault", "bad");
  return reading?.quality === "bridged" && flag("warning", compact ? "est." : "estimated");
}
