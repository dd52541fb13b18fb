// What happened and who did what, and how closely the advice was followed.

import { button, flag, h, table } from "./dom.js";
import { dateAndClock, percent } from "./format.js";
import { gauge } from "./gauges.js";
import { app, every, latest, link } from "./state.js";

const FILTERS = [
  ["", "All"],
  ["operator", "Operators"],
  ["disturbance", "Disturbances"],
  ["advice", "Advice"],
  ["fault", "Faults"],
];
const FLAGS = new Map([
  ["fault", "trouble"],
  ["disturbance", "warning"],
]);
let filter = "";

function events() {
  const { data, error } = latest(filter ? `events?kind=${filter}` : "events", every(2));
  if (!data?.events.length)
    return h("p.empty", null, error ?? (data ? "Nothing is logged yet." : "Loading…"));
  const rows = data.events.map(({ time, kind, operator, text }) =>
    h(
      "tr",
      null,
      h("td.time", null, dateAndClock(time)),
      h("td", null, FLAGS.has(kind) ? flag(FLAGS.get(kind), kind) : kind),
      h("td.who", null, operator),
      h("td.text", null, text),
    ),
  );
  return table(["Time", "Kind", "Who", "What"], rows, { id: "events" });
}

function followed() {
  const rows = app.site.areas.map(({ name }) => {
    const share = app.status.areas[name].followed;
    const bar = gauge("across", 1, [["band", 0, share ?? 0]], []);
    return h(
      "tr",
      null,
      h("th", null, h("a", { href: link("trends", "area", name) }, name)),
      h("td.bar", null, bar),
      h("td.number", null, percent(share)),
    );
  });
  return h("table", { id: "followed" }, h("tbody", null, rows));
}

function outage() {
  const hours = app.status.outage_hours;
  if (typeof hours !== "number") return null;
  const span = hours < 100 ? `${hours.toFixed(hours < 10 ? 1 : 0)} h` : `${Math.floor(hours / 24)} days`;
  const words = `If InfluxDB is down, the store holds ${span} more of history at the present rate.`;
  return h("p.empty", { id: "outage" }, words);
}

export function logPage() {
  const choose = (kind) => () => {
    filter = kind;
    app.redraw();
  };
  const filters = FILTERS.map(([kind, words]) =>
    button(words, choose(kind), { "aria-pressed": String(kind === filter) }),
  );
  return h(
    "div.log",
    null,
    h(
      "section.panel",
      null,
      h("h2", null, "Log", h("div.choices", null, filters)),
      h("div.scroll", null, events()),
    ),
    h(
      "section.panel",
      null,
      h("h2", null, "Advice followed", h("small", null, "share of the last 24 h")),
      h("div.scroll", null, followed()),
      outage(),
    ),
  );
}
