// An area or a tank as a box, for the flow diagram and the utility system alike.

import { flag, h } from "./dom.js";
import { actionWord, number, percent } from "./format.js";
import { gauge, known, qualityFlag } from "./gauges.js";
import { gradeWords } from "./grades.js";
import { app, link } from "./state.js";

const ARROWS = { cut: "↓", raise: "↑" };

function areaState(area, now, compact) {
  if (now.measured?.quality !== "good") return qualityFlag(now.measured, compact);
  if (now.meter_doubt) return flag("trouble", compact ? "meter" : "meter in doubt");
  if (now.disturbed) return flag("warning", now.available[0] > 0 ? percent(now.available[0]) : "out");
  if (now.by_grade) return !compact && h("small", null, gradeWords(area));
  if (now.held) return h("span.word", null, "held");
  if (app.valid && now.start_rate && !now.waiting) return h("span.word", null, "warming");
  if (now.running !== false || !area.has_on_off) return null;
  if (compact && app.valid && now.action) return null;
  return app.valid && now.advice === 0 ? h("span.word", null, "stopped") : flag("warning", "stopped");
}

function advised(area, now, compact) {
  if (!app.valid || !now.action) return null;
  const rate = compact ? "" : ` ${number(now.advice, area.max_rate)}`;
  const words = now.action in ARROWS ? ARROWS[now.action] + rate : actionWord(area, now.action).toUpperCase();
  return h("span.advised", null, words);
}

export function areaBox(area, compact) {
  const now = app.status.areas[area.name];
  const rate = known(now.measured);
  const short = area.utilities.filter((name) => app.status.utilities[name].disturbed);
  const state = areaState(area, now, compact);
  const marks = [
    ["pointer", rate],
    ["target", app.valid && !now.by_grade ? now.advice : null],
  ];
  return h(
    "a.area",
    {
      href: link("trends", "area", area.name),
      class: [
        app.valid && now.action && "change",
        now.running === false && "stopped",
        number(area.max_rate).length > 4 && "long",
      ],
      title: [`${area.name} (${area.unit})`, app.valid && now.reason].filter(Boolean).join(": "),
    },
    h(
      "div.line",
      null,
      h("span.name", null, area.name),
      compact && [state || h("span.value", null, number(rate, area.max_rate)), advised(area, now, true)],
    ),
    !compact &&
      h(
        "div.line",
        null,
        h("span.value", null, number(rate, area.max_rate), h("small", null, ` ${area.unit}`)),
        advised(area, now, false),
      ),
    gauge("across", area.max_rate, [["band", area.min_rate, area.max_rate]], marks),
    !compact &&
      h(
        "div.needs",
        null,
        state ||
          (short.length > 0 && flag("caution", `needs ${short.join(", ")}`)) ||
          (area.swing && h("small", null, "moved by the DCS")),
      ),
  );
}

/** The flag for a level that is in doubt or at a limit. */
function levelState({ tank }, reading, compact) {
  const [level, margin] = [known(reading), 0.01 * (tank.max - tank.min)];
  // A site may aim to keep a tank full or empty, so a limit is abnormal only outside the band.
  const [low, high] = [
    level <= tank.min + margin && level < tank.band[0] - margin,
    level >= tank.max - margin && level > tank.band[1] + margin,
  ];
  return (
    qualityFlag(reading, compact) || (level != null && (low || high) && flag("warning", low ? "low" : "high"))
  );
}

function levelGauge(direction, { tank }, reading) {
  const bands = [
    ["limit", 0, tank.min],
    ["band", ...tank.band],
  ];
  return gauge(direction, tank.max, bands, [["pointer", known(reading)]]);
}

/** A level in a line of words, over a bar. */
export function levelAcross(of, reading, unit, name) {
  const amount = h("span.value", null, `${number(known(reading), of.tank.max)} ${unit ?? ""}`);
  const words = h("div.line", null, h("span.name", null, name), levelState(of, reading, true) || amount);
  return [words, levelGauge("across", of, reading)];
}

/** What enters or leaves the site: measured sales, or else this hour's advice. */
function trade({ name, sold, bought, outlet }) {
  const now = app.status.products[name];
  const advised = app.valid ? now : {};
  const flows = [
    bought && ["buy", advised.bought],
    sold && ["sell", known(now.sales) ?? advised.advice],
    outlet && [outlet === "vent" ? "vent" : "sell", advised.disposed],
  ].filter((flow) => flow && flow[1] != null);
  return flows.map(([verb, flow]) => `${verb} ${number(flow)}`).join(", ");
}

/** A product that has a cell to itself, since no area makes it alone. */
export function storeBox(product) {
  const { name, tank } = product;
  const inside = tank
    ? levelAcross(product, app.status.products[name].level, app.site.mass_unit, name)
    : [h("span.name", null, name), h("small", null, trade(product))];
  return h("a.store", { href: link("trends", "product", name), title: name, class: !tank && "open" }, inside);
}

export function tankBox(product, compact) {
  const { name, tank } = product;
  const href = link("trends", "product", name);
  if (!tank) {
    const words = [h("span.name", null, name), !compact && h("small", null, trade(product))];
    return h("a.outlet", { href, title: `${name} has no tank` }, words);
  }
  const reading = app.status.products[name].level;
  const [level, state] = [known(reading), levelState(product, reading, compact)];
  const amount = `${number(level, tank.max)} ${app.site.mass_unit}`;
  const title = `${name}: ${amount}; normal ${tank.band.map((edge) => number(edge, tank.max)).join(" to ")}`;
  const words = compact
    ? state || h("small", null, number(level, tank.max))
    : [h("span.value", null, amount), state || h("span.name", null, name)];
  return h("a.tank", { href, title }, levelGauge("up", product, reading), words);
}
