// One area, product, utility or series over time.

import { areaRow } from "./advice.js";
import { band, BLUE, label, limit, line } from "./charts.js";
import { button, h } from "./dom.js";
import { HOUR, now, number, rateUnit } from "./format.js";
import { isHeader } from "./headers.js";
import { predict } from "./prediction.js";
import { loadChart, seriesChart, seriesOf, worthChart } from "./prices.js";
import { app, link, named } from "./state.js";
import { hourly, series, trend, view } from "./trend.js";
import { predictButton, priceLine } from "./utilities.js";

const SPANS = [
  [8, "8 h"],
  [24, "24 h"],
  [168, "7 days"],
];
const KINDS = [
  ["series", "series", "Prices and series"],
  ["area", "areas", "Areas"],
  ["product", "products", "Products"],
  ["utility", "utilities", "Utilities"],
];

function levelTraces({ name, tank }, level, unit, advice, start) {
  if (!advice.levels[name]) return [];
  const ends = advice.levels[name].map((_, hour) => start + (hour + 1) * HOUR);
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
    const words = `back-off, up to ${number(Math.max(...margins))} ${label(unit)}`;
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

/** `table` is "products" or "utilities". */
function levelChart(table, of, unit) {
  const { name, tank } = of;
  return (
    tank &&
    trend({
      title: `Level of ${name}`,
      unit,
      measured: `${table}.${name}.level`,
      ahead: (advice, start) => levelTraces(of, app.status[table][name].level?.value, unit, advice, start),
      marks: [band(...tank.band), limit(tank.min), limit(tank.max)],
      range: [0, tank.max * 1.04],
    })
  );
}

function tradeCharts(table, { name, bought, outlet }, unit) {
  const flow = (title, key) =>
    trend({ title, unit, advised: `${table}.${name}.${key}`, ahead: series(key, name), range: [0] });
  return [
    bought && flow(`Purchases of ${name}`, "bought"),
    outlet && flow(outlet === "vent" ? `Vented ${name}` : `Spot sales of ${name}`, "disposed"),
  ];
}

function productCharts(product) {
  const { name } = product;
  const signal = `products.${name}.sales`;
  const charts = [
    levelChart("products", product, app.site.mass_unit),
    product.sold &&
      trend({
        title: `Sales of ${name}`,
        unit: rateUnit(),
        measured: signal,
        advised: signal,
        ahead: series("sales", name),
        range: [0],
      }),
    ...tradeCharts("products", product, rateUnit()),
    ...product.series.map(seriesChart),
  ].filter(Boolean);
  return charts.length ? charts : h("p.empty", null, `${name} has no tank, and is used as it is made.`);
}

function areaLead(area) {
  const { name } = area;
  if (app.status.areas[name].by_grade)
    return h("a.panel.lead.line", { href: link("grades", name) }, "Its grade sets its rate. See the grades.");
  return h(
    "div.panel.lead.line.area-lead",
    null,
    h("ul", null, app.valid ? areaRow(area) : h("li.empty", null, "No valid advice.")),
    button("Predict an outage", () => predict("area", name)),
  );
}

function areaCharts(area) {
  const { name } = area;
  const rate = (title, signal, ahead, marks) =>
    trend({ title, unit: area.unit, measured: signal, advised: signal, ahead, marks, range: [0, top] });
  const top = area.max_rate * 1.04;
  const product = named(app.site.products, area.outputs[0]);
  const made = named(app.site.utilities, area.utility_outputs[0]);
  return [
    areaLead(area),
    rate(`Rate of ${name}`, `areas.${name}.rate`, series("rates", name), [
      band(area.min_rate, area.max_rate),
    ]),
    seriesOf(area).map(seriesChart),
    area.routes.map((route) =>
      rate(`Route ${route}`, `areas.${name}.routes.${route}.rate`, (advice, start) => {
        const rates = advice.routes[name]?.[route];
        return rates && hourly("forecast", start, rates);
      }),
    ),
    product ? productCharts({ ...product, series: [] }) : made && worthChart(made),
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
  const price = priceLine(utility);
  const worth = utility.kind === "continuous" && worthChart(utility);
  const served = app.site.areas.filter((area) => [...area.utilities, ...area.utility_outputs].includes(name));
  return [
    h(
      "div.panel.lead.line",
      null,
      h("b", null, name),
      price && h("span", null, `More is worth ${price.amount}. ${price.why ?? ""}`),
      utility.can_fall_short && predictButton(utility),
    ),
    isHeader(utility) && [worth, loadChart(served)],
    levelChart("utilities", utility, utility.level_unit ?? ""),
    tradeCharts("utilities", utility, utility.unit ?? ""),
    utility.can_fall_short &&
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
    !isHeader(utility) && worth,
  ];
}

function seriesCharts({ name }) {
  const profit = trend({
    title: "Profit, if the advice is followed",
    unit: `${app.site.currency ?? ""} per hour`,
    advised: "site.profit",
    ahead: (advice, start) => hourly("forecast", start, advice.profit),
  });
  return [seriesChart(name), loadChart(app.site.areas), profit];
}

function menu(current) {
  const choose = (hours) => () => {
    view.span = hours;
    app.redraw();
  };
  const spans = SPANS.map(([hours, words]) =>
    button(words, choose(hours), { "aria-pressed": String(hours === view.span) }),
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
  view.problem = null;
  const draw = { area: areaCharts, product: productCharts, utility: utilityCharts, series: seriesCharts };
  const charts = draw[found ? kind : "area"](item);
  return h(
    "div.trends",
    null,
    menu(item),
    h(
      "div.stack",
      null,
      charts,
      h("p.problem", null, view.problem && `History cannot be shown: ${view.problem}`),
    ),
  );
}
