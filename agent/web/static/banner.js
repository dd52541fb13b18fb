// The strip under the header, which says in a few words how things stand. One notice for each cause.

import { asked, byWorth, isOut } from "./advice.js";
import { confirmRunning, doubtText } from "./answers.js";
import { button, h } from "./dom.js";
import {
  actionWord,
  cause,
  count,
  dateAndClock,
  duration,
  HOUR,
  now,
  number,
  percent,
  when,
} from "./format.js";
import { logIn } from "./login.js";
import { predict } from "./prediction.js";
import { app } from "./state.js";

const MOST_NOTICES = 3;

function notice(kind, title, detail, action) {
  const words = h("div", null, h("strong", { title }, title), h("p", { title: detail }, detail));
  return h(
    "div.notice",
    { class: [kind, action && "asks"], key: kind },
    h("i", { "aria-hidden": "true" }),
    words,
    action,
  );
}

export function predictionText(prediction) {
  const start = Date.parse(prediction.start);
  const from = start > now() ? ` from ${when(start)}` : "";
  const end = when(start + prediction.hours * HOUR);
  return `${percent(prediction.available)}${from}${prediction.shape === "ramp" ? ", recovering" : ""} until ${end}`;
}

function disturbance({ name, kind, expected_hours: hours }) {
  const { available, prediction } = app.status.utilities[name];
  const title =
    kind === "on_off" || available[0] === 0
      ? `${name} is lost`
      : `${name} ${prediction ? "at" : "is down to"} ${percent(available[0])}`;
  const detail = prediction
    ? `Predicted: ${predictionText(prediction)}.`
    : `No prediction yet, so the advice takes it to last ${duration(hours * HOUR)} more.`;
  const action = button(prediction ? "Revise prediction" : "Enter prediction", () =>
    predict("utility", name),
  );
  return notice("warning", title, detail, action);
}

function outage({ name }) {
  const { available, prediction, running } = app.status.areas[name];
  const out = running ? "counts as out, but still runs" : "is out";
  const title = `${name} ${available[0] > 0 ? `at ${percent(available[0])}` : out}`;
  const detail = prediction
    ? `Predicted: ${predictionText(prediction)}.`
    : "Nobody has said when it is back.";
  const action = button(prediction ? "Revise prediction" : "Enter prediction", () => predict("area", name));
  return notice("warning", title, detail, action);
}

function disturbances() {
  const [utilities, areas] = ["utilities", "areas"].map((table) =>
    app.site[table]
      .map((one) => ({ ...one, now: app.status[table][one.name] }))
      .filter((one) => one.now.disturbed),
  );
  const found = [...utilities, ...areas];
  if (found.length < MOST_NOTICES) return [...utilities.map(disturbance), ...areas.map(outage)];
  const each = found.map((one) => `${one.name} ${percent(one.now.available[0])}`);
  return [notice("warning", `${found.length} disturbances`, each.join(", "))];
}

/** One area at a time. It shows whether or not the advice is valid, as the answer may be what it waits for. */
function question() {
  const doubt = ({ name }) => app.status.areas[name].meter_doubt;
  const [area, ...others] = app.site.areas.filter((one) => doubt(one) && !doubt(one).dismissed_by);
  if (!area) return null;
  const title = `Does ${area.name} run?${others.length ? ` (and ${others.length} more)` : ""}`;
  const action = button("Answer", () => confirmRunning(area));
  return notice("trouble", title, doubtText(doubt(area)), action);
}

function changes(areas) {
  const [first] = areas;
  const status = app.status.areas[first.name];
  const action = actionWord(first, status.action);
  const rate = ` to ${number(asked(status), first.max_rate)} ${first.unit}`;
  const what = { stop: "", shift: " between its routes" }[action] ?? rate;
  const byHand = areas.filter((area) => !area.written || app.status.mode === "shadow").length;
  const how = !byHand
    ? "The DCS has the new setpoints."
    : byHand === areas.length
      ? "Set by hand: the DCS is not written."
      : `${byHand} must be set by hand.`;
  const title = areas.length > 1 ? `Change ${areas.length} areas` : "Change 1 area";
  return notice(
    "advice",
    title,
    `${areas.length > 1 ? "First" : "Now"} ${action} ${first.name}${what}. ${how}`,
  );
}

function summary(disturbed) {
  const areas = Object.entries(app.status.areas);
  const waiting = byWorth().filter(({ name }) => app.status.areas[name].waiting);
  if (waiting.length) {
    const each = waiting.map(
      (area) => `${actionWord(area, app.status.areas[area.name].waiting)} ${area.name}`,
    );
    const [first, ...others] = each;
    const more = others.length ? ` Also: ${others.join(", ")}.` : "";
    return notice("advice", `Your decision: ${first}`, `The DCS is not told until you accept.${more}`);
  }
  const moving = byWorth().filter(({ name }) => app.status.areas[name].action);
  if (moving.length) return changes(moving);
  const sales = Object.values(app.status.products).filter(({ action }) => action).length;
  if (sales)
    return notice("advice", `Change the sales of ${count(sales, "product")}`, "Every area runs as advised.");
  const [name, { grades } = {}] = areas.find(([, area]) => area.grades?.valid && area.grades.changing) ?? [];
  if (grades) return notice("advice", `Grade change in ${name}`, grades.message);
  const held = areas.filter(([, area]) => area.held && !area.by_grade && !isOut(area)).map(([name]) => name);
  const running = held.length
    ? `Held: ${held.join(", ")}. The rest run as advised.`
    : "The site runs as advised.";
  if (disturbed) return notice("calm", "Nothing more to change", running);
  const coming = [...Object.entries(app.status.utilities), ...areas].filter(([, one]) => one.prediction);
  const outlook = coming.map(([name, { prediction }]) => `${name} ${predictionText(prediction)}`).join("; ");
  return notice(
    "calm",
    "Nothing to change",
    `${running} ${outlook ? `Predicted: ${outlook}.` : "No utility is disturbed."}`,
  );
}

export function banner() {
  const { status } = app;
  if (app.lost) {
    const since = status ? ` Everything below is from ${dateAndClock(status.time)}.` : "";
    return notice(
      "fault",
      "NO CONTACT WITH THE AGENT: do not use this page",
      `Run the site from the DCS.${since}`,
    );
  }
  if (!status)
    return notice(
      "calm",
      "Log in to see the advice",
      "",
      button("Log in", () => logIn()),
    );
  const utilities = disturbances();
  const doubt = question();
  if (!app.valid)
    return [notice("fault", "ADVICE NOT VALID: run the site from the DCS", cause()), doubt, utilities];
  if (doubt) return [doubt, utilities, summary(true)];
  const { alarms } = status;
  return [
    utilities,
    alarms.length > 0 && notice("trouble", count(alarms.length, "fault"), alarms.join(" ")),
    status.fallback &&
      !alarms.length &&
      notice("trouble", "Fallback advice", "It is safe, but not optimised."),
    summary(utilities.length > 0),
  ];
}
