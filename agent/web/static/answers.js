// Accepting and declining an area's advice, and the demo's way of making trouble.

import { ask, choice, commentField, hoursField, shareField } from "./dialog.js";
import { h } from "./dom.js";
import { actionWord, duration, HOUR, now, number, when } from "./format.js";
import { known } from "./gauges.js";
import { change } from "./login.js";
import { app } from "./state.js";

/** The answer quotes the advice as it stood when the form opened, which is what the operator has read. */
function answer(path, area, title, label, lines, fields = []) {
  const quoted = path === "release" ? {} : { sequence: app.status.sequence };
  const run = ({ hours, comment }) =>
    change(path, { area: area.name, ...quoted, comment, hours: hours && Number(hours) });
  const body = [lines.map((line) => h("p", null, line)), fields, commentField()];
  return ask({ title, body: () => body, actions: () => [{ label, primary: true, run }] });
}

const rate = (area, value) => `${number(value, area.max_rate)} ${area.unit}`;

export function accept(area) {
  const { advice, start_rate: first, reason } = app.status.areas[area.name];
  const waiting = actionWord(area, app.status.areas[area.name].waiting);
  if (!waiting)
    return answer("accept", area, `Accept ${rate(area, first ?? advice)} for ${area.name}`, "Accept", [
      reason,
    ]);
  const lines = [
    reason,
    app.status.mode === "live" && area.written
      ? `Accepting releases the ${waiting} to the DCS.`
      : "Nothing is sent to the DCS: carry it out by hand.",
    waiting !== "stop" &&
      area.warmup_hours > 0 &&
      `It gives nothing until it has warmed up, which takes ${duration(area.warmup_hours * HOUR)}.`,
    waiting === "stop" &&
      area.startup_hours > 0 &&
      `Once stopped, it takes ${duration(area.startup_hours * HOUR)} to start again.`,
  ];
  return answer(
    "accept",
    area,
    `Accept the ${waiting} of ${area.name}`,
    `Accept ${waiting}`,
    lines.filter(Boolean),
  );
}

export function decline(area) {
  const present = rate(area, known(app.status.areas[area.name].measured));
  const lines = [
    `${area.name} is held at its present rate, ${present}, and the other areas are advised around it.`,
  ];
  return answer(
    "decline",
    area,
    `Decline the advice for ${area.name}`,
    "Decline and hold",
    lines,
    hoursField("Hold for (hours)", 2),
  );
}

export function release(area) {
  return answer("release", area, `Release ${area.name}`, "Release", [
    "The hold ends, and the area is advised again.",
  ]);
}

/** What is in doubt about an area's rate meter, in a sentence or two. */
export function doubtText({ shows, answer_by: answerBy, dismissed_by: by, tanks_show_running: tanks }) {
  const balance = tanks == null ? "" : ` The tank levels show it ${tanks ? "running" : "stopped"}.`;
  if (by) return `${by} has said that the rate meter is wrong.${balance}`;
  const limit = Date.parse(answerBy) > now() ? ` Answer by ${when(answerBy)}.` : "";
  return `Its rate meter shows a ${shows} that nobody ordered.${limit}${balance}`;
}

/** Neither answer is the default, so that Enter cannot give one by accident. */
export function confirmRunning(area) {
  const doubt = app.status.areas[area.name].meter_doubt;
  const answers = [
    ["", "Choose…"],
    ["runs", "It runs"],
    ["stopped", "It is stopped"],
  ];
  const run = ({ state, comment }) =>
    change("confirm", { area: area.name, running: state === "runs", comment });
  return ask({
    title: `Does ${area.name} run?`,
    body: () => [
      h("p", null, doubtText(doubt)),
      h("p", null, "If the meter is wrong, the area keeps its setpoint until the meter is mended."),
      choice("What you have found", "state", answers, "", { required: true }),
      commentField(),
    ],
    actions: () => [{ label: "Confirm", primary: true, run }],
  });
}

export function startDisturbance() {
  const subjects = [
    ...app.site.utilities.filter((one) => one.can_fall_short).map(({ name }) => ({ utility: name })),
    ...app.site.areas.map(({ name }) => ({ area: name })),
  ];
  const names = subjects.map(({ utility, area }, index) => [`${index}`, utility ?? `Area ${area}`]);
  const run = ({ subject, hours, available }) =>
    change("demo/disturb", { ...subjects[subject], hours: Number(hours), available: available / 100 });
  return ask({
    title: "Start a disturbance",
    body: () => [
      h("p", null, "This acts on the simulated plant. The agent learns of it only from its measurements."),
      choice("Utility or area", "subject", names),
      shareField(60),
      h("p", null, "An area with 0% left trips."),
      hoursField("Lasts (hours)", 8),
    ],
    actions: () => [{ label: "Start", primary: true, run }],
  });
}
