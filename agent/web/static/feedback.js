// The site file against the plant: each figure with its uncertainty, the margins, and the meters.

import { ask, commentField } from "./dialog.js";
import { button, flag, h, table } from "./dom.js";
import { count, number, rateUnit } from "./format.js";
import { change } from "./login.js";
import { app, every, latest, named } from "./state.js";

/** An estimate is shown with this many standard deviations, which hold the truth 19 times in 20. */
const DEVIATIONS = 2;
const VERBS = { inputs: "takes", outputs: "makes", utilities: "uses" };
const ACTIONS = {
  freeze: ["Freeze", "The corrections in use stay as they are, and nothing is learnt until they are thawed."],
  thaw: ["Thaw", "The agent goes on learning from its meters, tanks and squeezes."],
  reset: ["Reset", "All that was learnt is forgotten, and the advice goes back to the site file's figures."],
};
let changes = 0;

function act(action) {
  const [label, effect] = ACTIONS[action];
  const run = async ({ comment }) => {
    await change("feedback", { action, comment });
    changes += 1;
  };
  const open = () =>
    ask({
      title: `${label} the corrections`,
      body: () => [h("p", null, effect), commentField()],
      actions: () => [{ label, primary: true, run }],
    });
  return button(label, open, { key: action });
}

function signed(share) {
  return `${share >= 0.0005 ? "+" : ""}${number(100 * share, 10)}%`;
}

/** The file lies in the middle, and the bounds at the ends. */
function spread({ in_file: file, in_plant: plant, deviation, in_use: used }, bound) {
  const at = (value) => Math.min(100, Math.max(0, 50 + (50 * (value / file - 1)) / bound));
  const [low, high] = [-1, 1].map((side) => at(plant + side * DEVIATIONS * deviation)).sort((a, b) => a - b);
  return h(
    "div.spread",
    { "aria-hidden": "true" },
    h("i.range", { style: `left:${low}%;width:${high - low}%` }),
    h("i.file"),
    h("i.used", { style: `left:${at(used)}%` }),
  );
}

function figureRow(figure, bound) {
  const { area, side, name, in_file: file, in_plant: plant, deviation, in_use: used } = figure;
  const doubt = DEVIATIONS * deviation;
  const shown = (value) => number(value, Math.max(Math.abs(file), Math.abs(plant), doubt));
  return h(
    "tr",
    null,
    h("th", null, area ?? "Base load"),
    h("td", null, area ? `${VERBS[side]} ${name}` : `of ${name}, ${unitOf(name)}`),
    h("td.number", null, shown(file)),
    h(
      "td.number",
      null,
      shown(plant),
      h("small", null, ` ± ${/[1-9]/.test(shown(doubt)) ? shown(doubt) : number(doubt, 100 * doubt)}`),
    ),
    h("td.number", null, shown(used)),
    h("td.number", null, used === file ? "none" : file ? signed(used / file - 1) : shown(used)),
    h("td.picture", null, file !== 0 && spread(figure, bound)),
    h("td", null, figure.at_bound && flag("trouble", "at its bound")),
  );
}

function figures({ figures: all, most_correction: bound, frozen, paused }) {
  const corrected = all.filter((figure) => figure.in_use !== figure.in_file).length;
  const learning = paused ? `Learning waits, because ${paused}.` : "";
  const ends = `−${number(100 * bound, 100)}% … file … +${number(100 * bound, 100)}%`;
  const headings = ["Area", "Figure", ">In the file", ">In the plant", ">In use", ">Correction", ends, ""];
  return h(
    "section.panel",
    null,
    h(
      "h2",
      null,
      "File against plant",
      h(
        "small",
        { id: "learning" },
        frozen && [flag("warning", "frozen"), " "],
        `${corrected} of ${count(all.length, "figure")} corrected. ${frozen ? "" : learning}`,
      ),
      h("div.choices", null, act(frozen ? "thaw" : "freeze"), act("reset")),
    ),
    h(
      "div.scroll",
      null,
      table(
        headings,
        all.map((figure) => figureRow(figure, bound)),
        { id: "figures" },
      ),
    ),
  );
}

const unitOf = (utility) => named(app.site.utilities, utility)?.unit ?? "per hour";

function stock(amount, name) {
  const unit = named(app.site.products, name) ? app.site.mass_unit : unitOf(name).replace(/\/h$/, "");
  return `${number(amount, Math.max(amount, 1))} ${unit}`;
}

function margins({ margins: { min_rates: rates, tanks, supplies, deadbands }, missing_supply: missing }) {
  const rows = (amounts, words) =>
    Object.entries(amounts).map(([name, amount]) =>
      h("tr", null, h("th", null, name), h("td", null, words(amount, name))),
    );
  const all = [
    rows(missing, (flow, name) => `${number(flow)} ${unitOf(name)} is missing, as a squeeze showed`),
    rows(rates, (rate, name) => {
      return `${number(rate)} ${named(app.site.areas, name)?.unit ?? rateUnit()} above its least rate`;
    }),
    rows(supplies, (share) => `${number(100 * share, 1)}% of a short supply is left unused`),
    rows(tanks, (amount, name) => `${stock(amount, name)} from its tank's limits`),
    rows(deadbands, (amount, name) => `a drift of ${stock(amount, name)} in its level is put right`),
  ].flat();
  return h(
    "section.panel",
    null,
    h("h2", null, "Margins"),
    all.length > 0
      ? h("div.scroll", null, h("table", { id: "margins" }, h("tbody", null, all)))
      : h("p.empty", null, "None: no error has been seen in the file."),
  );
}

function meters({ failed_meters: failed, missing_meters: missing }) {
  const failures = Object.entries(failed).map(([name, how]) =>
    h("li", null, flag("trouble", how), " ", name),
  );
  return h(
    "section.panel",
    null,
    h("h2", null, "Meters"),
    h(
      "div.scroll",
      null,
      failures.length > 0
        ? h("ul", { id: "failed-meters" }, failures)
        : h("p.empty", null, "None has been found to have failed."),
      missing.length > 0 && [
        h("h3", null, "Where another would help"),
        h(
          "ul",
          { id: "missing-meters" },
          missing.map((words) => h("li", null, words)),
        ),
      ],
    ),
  );
}

export function feedbackPage() {
  const { data, error } = latest("feedback", `${every(2)} ${changes}`);
  if (!data) return h("p.empty", null, error ?? "Loading…");
  if (!data.enabled) return h("p.empty", null, "The site file switches the feedback off.");
  return h("div.feedback", null, figures(data), h("div.side", null, margins(data), meters(data)));
}
