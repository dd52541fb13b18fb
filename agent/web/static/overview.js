// The whole site on one screen.

import { advicePanel } from "./advice.js";
import { diagram } from "./diagram.js";
import { flag, h } from "./dom.js";
import { count, rateUnit } from "./format.js";
import { gradePanel, multiGrade } from "./grades.js";
import { isHeader, utilitySystem } from "./headers.js";
import { handlesProducts } from "./layout.js";
import { app, link } from "./state.js";
import { cards } from "./utilities.js";

function legend() {
  const areas = app.site.areas.filter(handlesProducts);
  const key = (kind, words) => h("span", null, h("i", { class: kind }), words);
  const keys = [key("pointer", "measured"), key("target", "advised"), key("band", "normal range")];
  const others = areas
    .filter(({ unit }) => unit !== rateUnit())
    .map(({ name, unit }) => `${name} in ${unit}`);
  const units = [`Rates in ${rateUnit()}`, ...others, `levels in ${app.site.mass_unit}`].join(", ");
  return h("div.legend", null, keys, h("span.name", { title: units }, units));
}

function plant() {
  const headers = app.site.utilities.filter(isHeader);
  return h(
    "div.plant",
    { class: headers.length > 0 && "wide-site" },
    cards(app.site.utilities.filter((utility) => !headers.includes(utility))),
    headers.length > 0 && utilitySystem(headers),
    app.site.products.length > 0 &&
      h("section.panel.flow", { "aria-label": "Flow diagram" }, diagram(), legend()),
  );
}

function remarks() {
  const { alarms, notes, late_orders: late, plan } = app.status;
  const doubts = app.status.order_file?.warnings ?? [];
  const others = notes.filter((note) => !doubts.some((doubt) => note.startsWith(doubt)));
  const lines = [
    ...alarms.map((alarm) => [flag("trouble", "fault"), alarm]),
    ...doubts.map((doubt) => [flag("warning", "orders"), h("a", { href: link("orders") }, doubt)]),
    ...(app.valid ? others : []).map((note) => [h("span.word", null, "note"), note]),
    plan.valid &&
      late > 0 && [
        h("span.word", null, "plan"),
        h("a", { href: link("plan") }, `${count(late, "order")} will be late.`),
      ],
  ].filter(Boolean);
  const items = lines.map(([mark, words]) => h("li", null, mark, h("span", null, words)));
  return !app.lost && items.length > 0 && h("section.panel.remarks", null, h("ul.scroll", null, items));
}

export function overview() {
  return h(
    "div.overview",
    null,
    plant(),
    h("div.side", null, multiGrade().map(gradePanel), advicePanel(), remarks()),
  );
}
