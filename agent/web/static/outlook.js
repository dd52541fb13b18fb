// The advice for the coming hours, and small drawings of it.

import { h } from "./dom.js";
import { number } from "./format.js";
import { app, latest } from "./state.js";

/** The advice in force, or null. The one before it stands in only for the moment that fetching takes. */
export function adviceAhead() {
  const { data, busy } = latest("advice", `${app.status.sequence} ${app.status.issued_at} ${app.valid}`);
  return app.valid && data?.valid && data.sequence >= app.status.sequence - (busy ? 1 : 0) ? data : null;
}

/** A path of hourly steps, in a box of 240 by 30. */
export function steps(values, top, bottom = 0) {
  const y = (value) => (27 - (24 * (value - bottom)) / (top - bottom || 1)).toFixed(1);
  return values
    .map((value, hour) => `${hour ? "V" : "M0,"}${y(value)}H${((hour + 1) * 240) / values.length}`)
    .join("");
}

/** The scale includes 0, so that a small swing looks small. A value that stays the same gets no line. */
export function sparkline(values) {
  const [low, high] = [Math.min(...values), Math.max(...values)];
  if (number(low, high) === number(high)) return null;
  const path = h("path.after", { d: steps(values, Math.max(0, high), Math.min(0, low)) });
  return h(
    "span.ahead",
    { title: `Next ${values.length} h: ${number(low, high)} to ${number(high)}` },
    h("svg.spark", { viewBox: "0 0 240 30", preserveAspectRatio: "none", "aria-hidden": "true" }, path),
  );
}
