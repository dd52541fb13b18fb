// One area, product or utility over time: history solid, forecast dashed.

import { areaRow } from "./advice.js";
import { band, BLUE, chart, label, limit, line, timeAxis } from "./charts.js";
import { button, h } from "./dom.js";
import { HOUR, now, number, priceUnit, rateUnit } from "./format.js";
import { predict } from "./prediction.js";
import { app, every, latest, link, named } from "./state.js";

const SPANS = [
  [8, "8 h"],
  [24, "24 h"],
  [168, "7 days"],
];
const KINDS = [
  ["area", "areas", "Areas"],
  ["product", "products", "Products"],
  ["utility", "utilities", "Utilities"],
];
let span = 24;
let problem = null;

/** The advice in force, or null. The one before it stands in only for the moment that fetching takes. */
function forecast() {
  const { data, busy } = latest("advice", `${app.status.sequence} ${app.status.issued_at} ${app.valid}`);
  return app.valid && data?.valid && data.sequence >= app.status.sequence - (busy ? 1 : 0) ? data : null;
}

/** Three series, or null until they arrive: what was measured, what was advised, and when that was valid. */
function history(measured, advised) {
  const path = (measurement, signal) =>
    signal && `history?${new URLSearchParams({ measurement, signal, hours: span })}`;
  const paths = [
    path("process", measured),
    path("advice", advised),
    path("advice", advised && "status.valid"),
  ];
  const { data, error } = latest(paths, every(5));
  problem ||= error;
  return data;
}

/** Advice holds only while it was valid, so it gets a gap for each time that it was not. */
function whileValid(said, validity) {
  if (!said || !validity) return null;
  const changes = [said, validity].flatMap(({ times, values }, source) =>
    times.map((time, index) => [time, source, values[index]]),
  );
  changes.sort((a, b) => Date.parse(a[0]) - Date.parse(b[0]));
  const inForce = [null, null];
  const values = changes.map(([, source, value]) => {
    inForce[source] = value;
    return inForce[1] ? inForce[0] : null;
  });
  return { times: changes.map(([time]) => time), values };
}

/** Each value is drawn on to the next time, so that a steady one still shows before a gap and up to now. */
export function past(name, data, scale, style) {
  const [x, y] = [[], []];
  const add = (time, value) => {
    x.push(time);
    y.push(value);
  };
  data?.values.forEach((value, index) => {
    const time = Date.parse(data.times[index]);
    if (value == null && y.at(-1) != null) add(time, y.at(-1));
    add(time, value == null ? null : value * scale);
  });
  if (y.at(-1) != null) add(Math.max(now(), x.at(-1)), y.at(-1));
  return line(name, x, y, style);
}

function hourly(name, start, values) {
  const x = [...values, 0].map((_, hour) => Math.max(now(), start + hour * HOUR));
  return line(name, x, [...values, values.at(-1)], { colour: BLUE, dash: "dash" });
}

/** `ahead(advice, start)` gives the forecast's traces. */
function trend({ title, unit, measured, advised, scale = 1, ahead, marks = [], range }) {
  const [advice, stored] = [forecast(), history(measured, advised)];
  return chart(title, unit, [advice, stored, app.site], () => {
    const [process, said, validity] = stored ?? [];
    const horizon = app.site.horizon_hours;
    const { shapes, ...axes } = timeAxis(now() - span * HOUR, now() + Math.min(span, horizon) * HOUR, now());
    const traces = [
      advised &&
        past(
          measured ? "advised" : "history",
          whileValid(said, validity),
          scale,
          measured ? { colour: BLUE, width: 1.2 } : {},
        ),
      measured && past("measured", process, 1),
      advice && ahead?.(advice, Date.parse(advice.issued_at)),
    ];
    const yaxis = { rangemode: range ? "tozero" : "normal", autorangeoptions: { include: range } };
    return { traces: traces.flat().filter(Boolean), shapes: [...marks, ...shapes], yaxis, ...axes };
  });
}

const series = (key, name) => (advice, start) =>
  advice[key][name] && hourly("forecast", start, advice[key][name]);

function levelTraces({ name, tank }, advice, start) {
  if (!advice.levels[name]) return [];
  const ends = advice.levels[name].map((_, hour) => start + (hour + 1) * HOUR);
  const level = app.status.products[name].level?.value;
  const first = level != null && now() < ends[0] ? [[now()], [level]] : [[], []];
  const traces = [
    line("forecast", [...first[0], ...ends], [...first[1], ...advice.levels[name]], {
      colour: BLUE,
      dash: "dash",
      shape: "linear",
    }),
  ];
  const margins = advice.back_off?.[name];
  if (margins?.some((margin) => margin > 0)) {
    const words = `back-off, up to ${number(Math.max(...margins))} ${label(app.site.mass_unit)}`;
    const edges = [
      ...margins.map((margin) => tank.min + margin),
      null,
      ...margins.map((margin) => tank.max - margin),
    ];
    traces.push(
      line(words, [...ends, ends[0], ...ends], edges, { dash: "dot", shape: "linear", width: 1.5 }),
    );
  }
  return traces;
}

function productCharts(product) {
  const { name, tank } = product;
  const signal = `products.${name}.sales`;
  return [
    tank &&
      trend({
        title: `Level of ${name}`,
        unit: app.site.mass_unit,
        measured: `products.${name}.level`,
        ahead: (advice, start) => levelTraces(product, advice, start),
        marks: [band(...tank.band), limit(tank.min), limit(tank.max)],
        range: [0, tank.max * 1.04],
      }),
    trend({
      title: `Sales of ${name}`,
      unit: rateUnit(),
      measured: signal,
      advised: signal,
      ahead: series("sales", name),
      range: [0],
    }),
  ];
}

function areaCharts(area) {
  const signal = `areas.${area.name}.rate`;
  const rate = trend({
    title: `Rate of ${area.name}`,
    unit: rateUnit(),
    measured: signal,
    advised: signal,
    ahead: series("rates", area.name),
    marks: [band(area.min_rate, area.max_rate)],
    range: [0, area.max_rate * 1.04],
  });
  return [
    app.status.areas[area.name].by_grade
      ? h(
          "a.panel.lead.line",
          { href: link("grades", area.name) },
          "Its grade sets its rate. See the grades.",
        )
      : h("ul.panel.lead", null, app.valid ? areaRow(area) : h("li.empty", null, "No valid advice.")),
    rate,
    productCharts(named(app.site.products, area.product)),
  ];
}

function utilityCharts(utility) {
  const { name } = utility;
  const status = app.status.utilities[name];
  const outlook = () =>
    status.available.length > 0 &&
    hourly(
      "expected",
      now(),
      status.available.map((share) => 100 * share),
    );
  return [
    h(
      "div.panel.lead.line",
      null,
      h("b", null, name),
      button("Predict", () => predict(name)),
    ),
    trend({
      title: `Availability of ${name}`,
      unit: "%",
      advised: `utilities.${name}.available`,
      scale: 100,
      ahead: outlook,
      range: [0, 104],
    }),
    status.signal &&
      trend({
        title: `Signal of ${name}`,
        unit: utility.signal_unit ?? "",
        measured: `utilities.${name}.signal`,
      }),
    utility.kind === "continuous" &&
      trend({
        title: `Worth of more ${name}`,
        unit: priceUnit(utility),
        advised: `utilities.${name}.price`,
        ahead: series("prices", name),
        range: [0],
      }),
  ];
}

function menu(current) {
  const choose = (hours) => () => {
    span = hours;
    app.redraw();
  };
  const spans = SPANS.map(([hours, words]) =>
    button(words, choose(hours), { "aria-pressed": String(hours === span) }),
  );
  const groups = KINDS.map(([kind, key, title]) => [
    app.site[key].length > 0 && h("h3", null, title),
    app.site[key].map((item) =>
      h(
        "a",
        {
          href: link("trends", kind, item.name),
          title: item.name,
          "aria-current": item === current && "page",
        },
        item.name,
      ),
    ),
  ]);
  return h("nav.panel.menu", null, h("div.choices", null, spans), h("div.scroll", null, groups));
}

export function trendsPage(kind, name) {
  const found = named(app.site[KINDS.find(([one]) => one === kind)?.[1]] ?? [], name);
  const item = found ?? app.site.areas[0];
  problem = null;
  const charts = { area: areaCharts, product: productCharts, utility: utilityCharts }[found ? kind : "area"](
    item,
  );
  return h(
    "div.trends",
    null,
    menu(item),
    h("div.stack", null, charts, h("p.problem", null, problem && `History cannot be shown: ${problem}`)),
  );
}
