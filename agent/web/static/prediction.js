// The form for a disturbance prediction, with its what-if preview.

import { ask, choice, commentField, field, hoursField, shareField } from "./dialog.js";
import { flag, h, table } from "./dom.js";
import { fromField, HOUR, money, now, number, toField, when } from "./format.js";
import { change } from "./login.js";
import { steps } from "./outlook.js";
import { app, named, post } from "./state.js";

const TABLES = { utility: "utilities", area: "areas" };
/** What the form suggests for an area's outage, as the site file does for a utility by default. */
const AREA_HOURS = 4;
const SHAPES = [
  ["step", "All at once, at the end"],
  ["ramp", "Evenly, from the start"],
];

/** What is left of the prediction in force, or else what is measured now. */
function suggestion(table, name) {
  const { prediction, disturbed, available } = app.status[table][name];
  const { capacity, kind, expected_hours: expected = AREA_HOURS } = named(app.site[table], name);
  if (!prediction) {
    const share = disturbed ? available[0] : capacity && kind !== "on_off" ? 0.5 : 0;
    return { share, hours: expected, shape: "step", start: "" };
  }
  const passed = Math.max(0, now() - Date.parse(prediction.start)) / HOUR;
  const recovered = prediction.shape === "ramp" ? Math.min(1, passed / prediction.hours) : 0;
  return {
    share: prediction.available + (1 - prediction.available) * recovered,
    hours: Math.max(0.1, Math.round((prediction.hours - passed) * 10) / 10),
    shape: prediction.shape,
    start: passed > 0 ? "" : toField(prediction.start),
  };
}

function previewRow(area, { advice, without, time }) {
  const [rates, before] = [advice.rates[area.name], without.rates[area.name]];
  const at = (hour) => (hour ? `at ${when(Date.parse(time) + hour * HOUR)}` : "now");
  const running = app.status.areas[area.name].running !== false;
  const stop = area.has_on_off
    ? rates.findIndex((rate, hour) => rate === 0 && (hour ? rates[hour - 1] > 0 : running))
    : -1;
  const lowest = Math.min(...rates);
  const lines = [
    h("path.before", { d: steps(before, area.max_rate) }),
    h("path.after", { d: steps(rates, area.max_rate) }),
  ];
  const row = h(
    "tr",
    null,
    h("th", null, area.name, h("small", null, ` ${area.unit}`)),
    h("td.number", null, number(before[0], area.max_rate)),
    h("td.number", null, h("b", null, number(rates[0], area.max_rate))),
    h(
      "td",
      null,
      stop >= 0
        ? flag("warning", `stops ${at(stop)}`)
        : `${number(lowest, area.max_rate)} ${at(rates.findIndex((rate) => rate <= lowest + 0.002 * area.max_rate))}`,
    ),
    h("td", null, h("svg.spark", { viewBox: "0 0 240 30", "aria-hidden": "true" }, lines)),
  );
  const moved = Math.max(...rates.map((rate, hour) => Math.abs(rate - before[hour]))) / area.max_rate;
  return { row, moved, stops: stop >= 0, name: area.name };
}

function preview(result) {
  const rows = app.site.areas
    .map((area) => previewRow(area, result))
    .sort((a, b) => b.stops - a.stops || b.moved - a.moved);
  const stops = rows.filter((row) => row.stops).map((row) => row.name);
  const figure = (label, value) => h("div.fact", null, h("small", null, label), h("b", null, value));
  const hours = Object.values(result.advice.rates)[0].length;
  return h(
    "div.preview",
    null,
    h(
      "div.figures",
      null,
      figure("Expected loss", money(result.loss)),
      figure("Stops", stops.join(", ") || "none"),
    ),
    result.advice.warnings.map((warning) => h("p", null, flag("warning", "note"), " ", warning)),
    h(
      "div.scroll",
      null,
      table(
        ["Area", ">Now, without", ">Now, with", "Lowest", `Next ${hours} h: with (blue), without (grey)`],
        rows.map(({ row }) => row),
      ),
    ),
  );
}

function request({ utility, area, hours, available, shape, start, comment }) {
  return {
    utility,
    area,
    hours: Number(hours),
    available: available / 100,
    shape,
    start: start ? fromField(start) : null,
    comment,
  };
}

/** `kind` is "utility" or "area". */
export function predict(kind, name) {
  const { share, hours, shape, start } = suggestion(TABLES[kind], name);
  const hint = h(
    "p.empty",
    null,
    "Preview shows the new rates, any stops and the expected loss. Nothing changes until you apply.",
  );
  const numbers = (values) => JSON.stringify({ ...values, comment: "" });
  let [shown, shownFor] = [hint, null];

  async function whatIf(values, form) {
    [shown, shownFor] = [h("p.empty", null, "Solving…"), numbers(values)];
    form.draw();
    try {
      const result = await post("what-if", request(values), 180);
      if (shownFor === numbers(values)) shown = preview(result);
    } catch (error) {
      shown = hint;
      throw error;
    }
  }

  return ask({
    title: `Prediction for ${name}`,
    wide: true,
    body: () => [
      h(
        "div.fields",
        null,
        h("input", { type: "hidden", name: kind, value: name }),
        shareField(Math.round(share * 100)),
        hoursField("Lasts (hours)", hours),
        field("Starts (empty: now)", "start", { type: "datetime-local", required: false, value: start }),
        choice("Comes back", "shape", SHAPES, shape),
        commentField(),
      ),
      h("div.result", null, shown),
    ],
    // A preview of other numbers than those in the form would mislead.
    oninput(form) {
      if (shownFor === numbers(form.values())) return;
      [shown, shownFor] = [hint, null];
      form.draw();
    },
    actions: (form) =>
      [
        { label: "Preview", stay: true, run: (values) => whatIf(values, form) },
        { label: "Apply", primary: true, run: (values) => change("predict", request(values)) },
        app.status?.[TABLES[kind]][name]?.prediction && {
          label: "Withdraw",
          unchecked: true,
          run: ({ comment }) => change("withdraw", { [kind]: name, comment }),
        },
      ].filter(Boolean),
  });
}
