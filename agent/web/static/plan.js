// The month's plan: production day by day, one product in detail, and the orders that will be late.

import { band, BLUE, chart, GREY, INK, limit } from "./charts.js";
import { flag, h, render } from "./dom.js";
import { count, dateAndClock, day, HOUR, number } from "./format.js";
import { app, latest, link, named } from "./state.js";

const MOST_ORDERS = 500;
const drawnFrom = new WeakMap();

/** Thousands of cells are not worth comparing every second. */
function onceFor(sources, content) {
  return (node) => {
    if (drawnFrom.get(node)?.every((source, index) => source === sources[index])) return;
    drawnFrom.set(node, sources);
    render(node, content());
  };
}

function production(plan, chosen) {
  const heads = plan.days.map((iso) =>
    h("th", null, h("small", null, day(iso).slice(0, 2)), Number(iso.slice(8))),
  );
  const rows = app.site.areas.map((area) => {
    const full = 24 * area.max_rate;
    const cells = (plan.production[area.name] ?? []).map((amount, index) => {
      const off = amount < 1e-6 * full;
      const title = `${day(plan.days[index])}: ${number(amount, full)} ${area.amount_unit}`;
      return h(
        "td",
        { title, class: off && "off", style: `--size:${Math.min(100, (100 * amount) / full)}%` },
        off ? "off" : number(amount, Math.max(full, 10 * Math.min(full, 10))).replaceAll("\u202f", ""),
      );
    });
    const [made] = area.outputs;
    const unit = area.amount_unit !== app.site.mass_unit && h("small", null, area.amount_unit);
    const name = h(
      made ? "a" : "span",
      { href: made && link("plan", made), title: area.name },
      area.name,
      unit,
    );
    return h("tr", { class: made && made === chosen?.name && "chosen" }, h("th", null, name), cells);
  });
  return h("table.days", null, h("thead", null, h("tr", null, h("th"), heads)), h("tbody", null, rows));
}

function profitChart(plan) {
  return chart("Planned profit", `${app.site.currency ?? ""} per day`, [plan, app.site], () => ({
    traces: [
      { x: plan.days.map((iso) => day(iso).slice(4)), y: plan.profit, type: "bar", marker: { color: GREY } },
    ],
    showlegend: false,
    xaxis: { type: "category", nticks: 16 },
  }));
}

function lateOrders(plan) {
  const late = plan.orders.filter((order) => order.expected == null || order.expected > order.due);
  late.sort((a, b) => a.due.localeCompare(b.due));
  const rows = late.slice(0, MOST_ORDERS).map((order) => {
    const delay =
      order.expected &&
      count(Math.round((Date.parse(order.expected) - Date.parse(order.due)) / (24 * HOUR)), "day");
    return h(
      "li",
      null,
      h(
        "div.line",
        null,
        h(
          "a",
          { href: link("plan", order.product) },
          `${number(order.quantity)} ${app.site.mass_unit} ${order.product}`,
        ),
        flag("warning", delay ? `${delay} late` : "not within the plan"),
      ),
      h(
        "small",
        null,
        [order.id, `due ${day(order.due)}`, order.expected && `expected ${day(order.expected)}`]
          .filter(Boolean)
          .join(" · "),
      ),
      h("p", null, order.cause),
    );
  });
  const more =
    late.length > MOST_ORDERS && h("li.empty", null, `and ${late.length - MOST_ORDERS} more, due later`);
  return [
    h("h2", null, "Late orders", h("small", null, `${late.length} of ${plan.orders.length}`)),
    h(
      "ul.scroll",
      null,
      rows.length ? [rows, more] : h("li.empty", null, "Every order is expected on time."),
    ),
    plan.warnings.length > 0 &&
      h(
        "ul.scroll.warnings",
        null,
        plan.warnings.map((warning) => h("li", null, warning)),
      ),
  ];
}

function productChart(plan, { name, tank }) {
  return chart(`Plan for ${name}`, app.site.mass_unit, [plan, app.site], () => {
    const x = plan.days.map((iso) => day(iso).slice(4));
    const bar = (words, key, color) => ({
      name: words,
      x,
      y: plan[key][name],
      type: "bar",
      marker: { color },
      yhoverformat: ",.4~r",
    });
    const curve = (words, key, color, dash) => ({
      name: words,
      x,
      y: plan[key][name],
      mode: "lines",
      line: { color, dash },
      yhoverformat: ",.4~r",
    });
    return {
      traces: [
        bar("shipped on orders", "shipped", GREY),
        bar("forecast sales", "forecast_sales", "#b4bcc5"),
        tank && curve("level at the day's end", "levels", BLUE, "dash"),
        curve("backlog", "backlog", INK, "dot"),
      ].filter(Boolean),
      barmode: "stack",
      hovermode: "x unified",
      xaxis: { type: "category", nticks: 16 },
      shapes: tank ? [band(...tank.band), limit(tank.min), limit(tank.max)] : [],
    };
  });
}

export function planPage(name) {
  const { issued_at: issued, valid } = app.status.plan;
  const { data: plan, error } = latest("plan", issued);
  if (!plan?.days)
    return h(
      "p.empty",
      null,
      error ??
        (issued
          ? "Loading…"
          : "There is no plan. Without one, the advice follows the most profitable steady state."),
    );
  const chosen = named(app.site.products, name) ?? app.site.products.find(({ sold }) => sold);
  const about = h(
    "small",
    null,
    `${app.site.mass_unit} per day · made ${dateAndClock(plan.start)} `,
    !valid && flag("warning", "no longer in force"),
  );
  const grid = h("div.scroll", { draw: onceFor([plan, chosen], () => production(plan, chosen)) });
  return h(
    "div.plan",
    null,
    h(
      "div.stack",
      null,
      h("section.panel.production", null, h("h2", null, "Planned production", about), grid),
      chosen ? productChart(plan, chosen) : profitChart(plan),
    ),
    h("section.panel.late", { draw: onceFor([plan], () => lateOrders(plan)) }),
  );
}
