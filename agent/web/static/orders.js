// How the order file was read: what is in doubt, the columns used and the lines left out.

import { flag, h, table } from "./dom.js";
import { count, dateAndClock } from "./format.js";
import { app, latest } from "./state.js";

function remedy({ purpose, line }) {
  return h("div.remedy", null, h("small", null, `${purpose}:`), h("pre", null, `[orders]\n${line}`));
}

function doubt(kind, word, { text, remedies }) {
  return h(
    "li",
    null,
    h("p", null, flag(kind, word), " ", text),
    h("div.remedies", null, remedies.map(remedy)),
  );
}

function doubts({ refusal, warnings }) {
  const items = [
    refusal && doubt("trouble", "refused", refusal),
    ...warnings.map((warning) => doubt("warning", "warning", warning)),
  ].filter(Boolean);
  const how = "Put the lines that apply in the site file, and reload the agent";
  return (
    items.length > 0 &&
    h(
      "section.panel.doubts",
      null,
      h("h2", null, "To be settled", h("small", null, how)),
      h("ul.scroll", { id: "order-doubts" }, items),
    )
  );
}

/** A table with a column for the sheet, if the file has more than one. */
function bySheet(id, items, several, headings, cells) {
  const rows = items.map((item) => h("tr", null, several && h("td", null, item.sheet), cells(item)));
  return h("div.scroll", null, table(several ? ["Sheet", ...headings] : headings, rows, { id }));
}

function columns(book, several) {
  const cells = ({ role, heading, remark }) => [
    h("th", null, role),
    h("td", null, heading, heading && remark && " ", remark && h("small", null, remark)),
  ];
  return h(
    "section.panel",
    null,
    h("h2", null, "Columns used"),
    bySheet("order-columns", book.columns, several, ["For", "Column"], cells),
  );
}

function leftOut(book, several) {
  const cells = (group) => [
    h("th", null, group.reason),
    h("td", null, group.heading && `${group.heading}: ${group.value || "(empty)"}`),
    h("td.number", null, group.count),
    h("td", null, group.lines),
  ];
  const unlisted = book.left_out_lines - book.left_out.reduce((sum, group) => sum + group.count, 0);
  return h(
    "section.panel",
    null,
    h("h2", null, "Lines left out", h("small", null, count(book.left_out_lines, "line"))),
    book.left_out.length > 0
      ? bySheet("order-left-out", book.left_out, several, ["Why", "Cell", ">Count", "Lines"], cells)
      : h("p.empty", null, "No line was left out."),
    unlisted > 0 && h("p.empty", null, `And ${unlisted} more, which "sitepilot orders --json" lists.`),
  );
}

export function ordersPage() {
  if (!app.status.order_file) return h("p.empty", null, "The site follows no order file.");
  const { data: book, error } = latest("orders", app.status.order_file.revision);
  if (!book) return h("p.empty", null, error ?? "Loading…");
  const several = new Set(book.columns.map(({ sheet }) => sheet)).size > 1;
  const last = book.refusal ? "The last good version was" : "It was";
  const about = book.read_at
    ? `${last} read ${dateAndClock(book.read_at)}, and gave ${count(book.lines, "order line")}.`
    : "It has not been read since the agent started.";
  return h(
    "div.orders",
    null,
    h("section.panel.about", null, h("h2", null, book.file, h("small", null, about))),
    doubts(book),
    book.read_at && h("div.account", null, columns(book, several), leftOut(book, several)),
  );
}
