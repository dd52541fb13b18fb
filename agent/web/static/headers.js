// The utility system: each header as a bar, with its makers above it, its users below, and its price beside.

import { areaBox, levelAcross } from "./boxes.js";
import { flag, h } from "./dom.js";
import { number, percent } from "./format.js";
import { qualityFlag } from "./gauges.js";
import { handlesProducts } from "./layout.js";
import { adviceAhead, sparkline } from "./outlook.js";
import { app, link, named } from "./state.js";
import { predictButton, priceLine, signalText } from "./utilities.js";

/** With more process areas than this on one side of a header, they are shown as one sum. */
const MOST_TAPS = 7;
/** Up to this many areas get full boxes, if there is no material flow to share the screen with. */
const MOST_ROOMY = 8;
/** Of a header's typical flow. Less is rounding. */
const TRACE = 1e-4;

/** The header at which an area that handles no product is drawn. */
const homeOf = (area) => !handlesProducts(area) && (area.utility_outputs[0] ?? area.utilities[0]);

export function isHeader({ name, bought, outlet, tank, has_demand: demand }) {
  const served = app.site.areas.some((area) => area.utility_outputs.includes(name) || homeOf(area) === name);
  return Boolean(served || bought || outlet || tank || demand);
}

/** Most taps carry a part of the header's flow, and need a decimal more than the whole would. */
const scale = (utility) => utility.typical_flow / 3;

function chip(words, amount, props = {}) {
  return h(props.href ? "a.chip" : "span.chip", props, h("span.name", null, words), h("b", null, amount));
}

const tap = (inside, label) => h("div.tap", null, inside, h("div.stub", null, label));

function areaTaps(utility, flows, isMaker, compact) {
  const amount = (flow) => number(flow, scale(utility));
  const areas = Object.keys(flows).map((name) => named(app.site.areas, name));
  const process = areas.filter(handlesProducts);
  const summed = process.length > MOST_TAPS ? process : [];
  const taps = areas
    .filter((area) => !summed.includes(area))
    .map((area) => {
      const flow = amount(flows[area.name]);
      if (homeOf(area) === utility.name && isMaker === area.utility_outputs.length > 0)
        return tap(areaBox(area, compact), flow);
      return tap(chip(area.name, flow, { href: link("trends", "area", area.name), title: area.name }));
    });
  const each = summed.map(({ name }) => flows[name]);
  const total = each.includes(null) ? null : each.reduce((sum, flow) => sum + flow, 0);
  const title = summed.map(({ name }) => `${name} ${amount(flows[name])}`).join("\n");
  return [taps, summed.length > 0 && tap(chip(`${summed.length} areas`, amount(total), { title }))];
}

function flowsOf(utility, compact) {
  const { name, capacity, outlet, tank } = utility;
  const size = scale(utility);
  const now = app.status.utilities[name];
  const advised = app.valid ? now : {};
  const outside = (words, flow) => tap(chip(words, number(flow, size), { class: "outside" }));
  const wrong = (words, flow) =>
    flow > TRACE * size && tap(flag("warning", `${words} ${number(flow, size)}`));
  const level = tank && levelAcross(utility, now.level, utility.level_unit, "tank");
  const makers = [
    areaTaps(utility, now.makers, true, compact),
    utility.bought && outside("bought", advised.bought),
    capacity > 0 && outside("free, up to", capacity * (now.available[0] ?? 1)),
    tank && tap(h("a.store", { href: link("trends", "utility", name) }, level)),
  ];
  const users = [
    areaTaps(utility, now.users, false, compact),
    utility.has_demand && outside("demand", now.demand),
    outlet && outside(outlet === "vent" ? "vent" : "sold", advised.disposed),
    wrong("demand unmet", advised.unmet),
    wrong("missing", now.missing),
  ];
  return h(
    "div.flows",
    { class: compact && "compact" },
    h("div.taps.above", null, makers),
    h("div.taps.below", null, users),
  );
}

function header(utility, compact) {
  const { name } = utility;
  const now = app.status.utilities[name];
  const price = priceLine(utility);
  const href = link("trends", "utility", name);
  const prices = price && adviceAhead()?.prices[name];
  return h(
    "div.header",
    { key: name, class: now.disturbed && "disturbed" },
    h(
      "div.about",
      null,
      h(
        "div.line",
        null,
        h("a.name", { href, title: name }, name, h("small", null, ` ${utility.unit ?? ""}`)),
        qualityFlag(now.signal, true) || h("small", null, signalText(utility)),
        now.maintenance != null && h("span.word", null, "maintenance"),
        now.disturbed && flag("warning", percent(now.available[0])),
        utility.can_fall_short && predictButton(utility),
      ),
      h("a.price", { href }, h("b", null, price?.amount), prices && sparkline(prices)),
      price?.why && h("p", { title: price.why }, price.why),
    ),
    flowsOf(utility, compact),
  );
}

export function utilitySystem(headers) {
  const compact = app.site.products.length > 0 || app.site.areas.length > MOST_ROOMY;
  const rows = headers.map((utility) => header(utility, compact));
  return h("section.panel.system", { "aria-label": "Utility system" }, h("div.scroll", null, rows));
}
