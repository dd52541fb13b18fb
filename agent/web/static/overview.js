// The whole site on one screen.

import { advicePanel } from "./advice.js";
import { diagram } from "./diagram.js";
import { flag, h } from "./dom.js";
import { count } from "./format.js";
import { gradePanel, multiGrade } from "./grades.js";
import { app, link } from "./state.js";
import { utilities } from "./utilities.js";

function legend() {
  const key = (kind, words) => h("span", null, h("i", { class: kind }), words);
  const keys = [key("pointer", "measured"), key("target", "advised"), key("band", "normal range")];
  return h(
    "div.legend",
    null,
    keys,
    h("span", null, `Rates in ${app.site.mass_unit}/h, levels in ${app.site.mass_unit}`),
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
    h(
      "div.plant",
      null,
      utilities(),
      h("section.panel.flow", { "aria-label": "Flow diagram" }, diagram(), legend()),
    ),
    h("div.side", null, multiGrade().map(gradePanel), advicePanel(), remarks()),
  );
}
