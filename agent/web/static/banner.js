// The strip under the header, which says in a few words how things stand. One notice for each cause.

import { byWorth } from "./advice.js";
import { confirmRunning, doubtText } from "./answers.js";
import { button, h } from "./dom.js";
import {
  cause,
  count,
  dateAndClock,
  duration,
  HOUR,
  now,
  number,
  percent,
  rateUnit,
  when,
} from "./format.js";
import { logIn } from "./login.js";
import { predict } from "./prediction.js";
import { app } from "./state.js";

const MOST_NOTICES = 3;

function notice(kind, title, detail, action) {
  const words = h("div", null, h("strong", null, title), h("p", { title: detail }, detail));
  return h("div.notice", { class: kind, key: kind }, h("i", { "aria-hidden": "true" }), words, action);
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
  const action = button(prediction ? "Revise prediction" : "Enter prediction", () => predict(name));
  return notice("warning", `Disturbance: ${title}`, detail, action);
}

function disturbances() {
  const found = app.site.utilities.filter(({ name }) => app.status.utilities[name].disturbed);
  if (found.length < MOST_NOTICES) return found.map(disturbance);
  const each = found.map(({ name }) => `${name} ${percent(app.status.utilities[name].available[0])}`);
  return [notice("warning", `Disturbance: ${found.length} utilities`, each.join(", "))];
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
  const { action, advice } = app.status.areas[first.name];
  const rate = action === "stop" ? "" : ` to ${number(advice, first.max_rate)} ${rateUnit()}`;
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
    `${areas.length > 1 ? "First" : "Now"} ${action} ${first.name}${rate}. ${how}`,
  );
}

function summary(disturbed) {
  const areas = Object.entries(app.status.areas);
  const waiting = areas.filter(([, area]) => area.waiting);
  if (waiting.length) {
    const each = waiting.map(([name, area]) => `${area.waiting} ${name}`).join(", ");
    return notice("advice", `Your decision: ${each}`, "The DCS is not told until you accept.");
  }
  const moving = byWorth().filter(({ name }) => app.status.areas[name].action);
  if (moving.length) return changes(moving);
  const sales = Object.values(app.status.products).filter(({ action }) => action).length;
  if (sales)
    return notice("advice", `Change the sales of ${count(sales, "product")}`, "Every area runs as advised.");
  const [name, { grades } = {}] = areas.find(([, area]) => area.grades?.valid && area.grades.changing) ?? [];
  if (grades) return notice("advice", `Grade change in ${name}`, grades.message);
  const held = areas.filter(([, area]) => area.held && !area.by_grade).map(([name]) => name);
  const running = held.length
    ? `Held: ${held.join(", ")}. The rest run as advised.`
    : "The site runs as advised.";
  if (disturbed) return notice("calm", "Nothing more to change", running);
  const coming = Object.entries(app.status.utilities).filter(([, utility]) => utility.prediction);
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
  const asked = question();
  if (!app.valid)
    return [notice("fault", "ADVICE NOT VALID: run the site from the DCS", cause()), asked, utilities];
  if (asked) return [asked, utilities, summary(true)];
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
