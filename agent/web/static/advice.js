// The advice as rows: what to change now, most valuable first, and then what is already in force.

import { accept, confirmRunning, decline, release } from "./answers.js";
import { button, h, render } from "./dom.js";
import { actionWord, cause, money, number, rateUnit, when } from "./format.js";
import { known } from "./gauges.js";
import { predict } from "./prediction.js";
import { app, link } from "./state.js";

/** With more areas than this, the rows are set closer, so that ten fit one screen. */
const DENSE_ABOVE = 7;
/** A setpoint differs from the advice once they are this share of `max_rate` apart. */
const APART_SHARE = 0.01;
/** Ways to set the list closer, each with those before it, for when it does not fit. See overview.css. */
const SQUEEZES = ["close", "brief", "small"];
const ORDER = /^(?:(Cut|Raise)(?: only)? to|Keep at)/;
const capital = (word) => word[0].toUpperCase() + word.slice(1);

const of = (area) => app.status.areas[area.name];
/** An area that must warm up is asked for its first rate now, though it gives nothing yet. */
export const asked = (now) => now.start_rate ?? now.advice;
export const isOut = (now) => now.disturbed && now.available[0] === 0;

/** A reason is worded from the rate at the time of the advice. A rate may since have passed to the other side. */
function reason({ reason: text, action }) {
  const turned = (verb) => ["cut", "raise"].includes(action) && verb?.toLowerCase() !== action;
  return text.replace(ORDER, (order, verb) => (turned(verb) ? "Run at" : order));
}

/** While a stop or restart waits, the other areas' setpoints allow for that, and their advice must wait too. */
function postponed(area, now) {
  const apart = now.setpoint != null && Math.abs(asked(now) - now.setpoint) > APART_SHARE * area.max_rate;
  const first = apart && !now.waiting && !area.swing && app.site.areas.find((other) => of(other).waiting);
  return first && actionWord(first, of(first).waiting);
}

function timing(area, now) {
  if (now.held && isOut(now)) return "out";
  if (now.held && !now.waiting) return now.held_until ? `held until ${when(now.held_until)}` : "held";
  if (postponed(area, now)) return `after the ${postponed(area, now)}`;
  if (now.action) return "now";
  return now.next ? `${number(now.next.value, area.max_rate)} at ${when(now.next.time)}` : "steady";
}

function answers(area, now) {
  const label = (verb) => ({ "aria-label": `${verb} ${area.name}` });
  if (now.meter_doubt) return button("Answer", () => confirmRunning(area), label("Answer for"));
  if (now.disturbed && !now.waiting && !now.action)
    return button("Predict", () => predict("area", area.name), label("Predict"));
  if (area.swing && !now.waiting) return null;
  if (now.held && !now.waiting)
    return now.held_until && button("Release", () => release(area), label("Release"));
  const done = now.accepted_by && !now.waiting;
  return [
    done
      ? h("small.accepted", { title: `Accepted by ${now.accepted_by}` }, `✓ ${now.accepted_by}`)
      : button("Accept", () => accept(area), { ...label("Accept"), class: now.waiting && "primary" }),
    button("Decline", () => decline(area), label("Decline")),
  ];
}

function routes(area, now) {
  const each = area.routes.map((name) => {
    const { measured, advice } = now.routes[name];
    const present = measured ? `${number(known(measured), area.max_rate)} → ` : "";
    return h("span", null, `${name} ${present}`, h("b", null, number(advice, area.max_rate)));
  });
  return each.length > 0 && h("p.routes", null, each);
}

function rates(present, advice, scale, unit = rateUnit()) {
  return [
    h("span.present", null, number(present, scale)),
    h("span.to", null, "→"),
    h("span.advised", null, number(advice, scale), h("small", null, ` ${unit}`)),
  ];
}

/** `now` is the area's entry in the status. Call this only while the advice is valid. */
export function areaRow(area) {
  const now = app.status.areas[area.name];
  const given = `${number(now.setpoint, area.max_rate)} ${area.unit}`;
  const waits =
    (now.waiting && ` Until you accept, the setpoint is ${given}.`) ||
    (postponed(area, now) && ` Before the ${postponed(area, now)}, the setpoint is ${given}.`);
  const quiet = !now.action && !now.held && !now.disturbed && !now.meter_doubt;
  return h(
    "li.row",
    {
      key: `area ${area.name}`,
      class: [now.action && "change", now.waiting && "waiting", quiet && "quiet"],
      title: quiet && now.reason,
    },
    h(
      "a.name",
      { href: link("trends", "area", area.name), title: area.name },
      now.action && h("span.verb", null, `${capital(actionWord(area, now.action))} `),
      area.name,
    ),
    rates(known(now.measured), asked(now), area.max_rate, area.unit),
    h(
      "span.when",
      null,
      timing(area, now),
      now.action && now.worth > 0 && !postponed(area, now) && h("small", null, ` · ${money(now.worth)}/h`),
    ),
    h("p.reason", { title: `As advised at ${when(app.status.issued_at)}` }, reason(now), waits),
    h("div.answers", null, answers(area, now)),
    routes(area, now),
  );
}

function salesRow({ name }) {
  const now = app.status.products[name];
  const present = known(now.sales);
  return h(
    "li",
    { key: `product ${name}` },
    h("a.name", { href: link("trends", "product", name), title: name }, name),
    rates(present, now.advice, Math.max(present, now.advice)),
  );
}

function group(title, rows, kind) {
  return rows.length > 0 && [h("h3", null, title), h("ul", { key: title, class: kind }, rows)];
}

/** What waits for an operator comes first, since nothing else will make it happen. */
export function byWorth() {
  return [...app.site.areas].sort((a, b) => !of(a).waiting - !of(b).waiting || of(b).worth - of(a).worth);
}

function rows() {
  const changes = byWorth()
    .filter((area) => of(area).action)
    .map(areaRow);
  const sales = app.site.products.filter(({ name }) => app.status.products[name].action).map(salesRow);
  // Rows that ask for nothing keep the site file's order, so that they keep their places.
  const rest = app.site.areas.filter((area) => !of(area).action);
  return [
    changes.length + sales.length === 0
      ? h("p.nothing", null, "Nothing to change now.")
      : h("ul", { id: "changes" }, changes),
    group("Sales to change", sales, "sales"),
    group("Held or out", rest.filter((area) => of(area).held && !of(area).by_grade).map(areaRow)),
    group("Running as advised", rest.filter((area) => !of(area).held && !area.swing).map(areaRow)),
    group("Moved by the DCS", rest.filter((area) => !of(area).held && area.swing).map(areaRow)),
  ];
}

export function withheld() {
  const why = app.lost ? "The page has lost contact with the agent. It keeps trying." : cause();
  return h(
    "div.withheld",
    null,
    h("strong", null, "No valid advice"),
    h("p", null, why),
    h("p", null, "Run the site from the DCS until the advice is back."),
  );
}

/** To try each squeeze lays the list out anew, so that is done only when the room or the rows have changed. */
const fitted = new WeakMap();
const extent = (list) =>
  `${[list, ...list.children].map((part) => part.offsetHeight)} ${list.offsetWidth} ${list.textContent.length}`;

function drawList(list) {
  render(list, app.valid ? rows() : withheld());
  // A new element has no size until it is on the page.
  if (!list.isConnected) return app.redraw();
  if (fitted.get(list) === extent(list)) return;
  const { scrollTop } = list;
  list.classList.remove(...SQUEEZES);
  for (const squeeze of SQUEEZES) if (list.scrollHeight > list.clientHeight) list.classList.add(squeeze);
  list.scrollTop = scrollTop;
  fitted.set(list, extent(list));
}

export function advicePanel() {
  const columns = app.valid && h("small", null, "present → advised · when · at stake");
  return h(
    "section.panel.advice-list",
    { class: app.site.areas.length > DENSE_ABOVE && "dense" },
    h("h2", null, "What to change now", columns),
    h("div.scroll", { draw: drawList }),
  );
}
