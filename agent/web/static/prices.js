// Charts of prices, and of the advice that follows them.

import { BLUE, chart, GREY, INK, label } from "./charts.js";
import { adviceAhead } from "./outlook.js";
import { app, named } from "./state.js";
import { hourly, series, spanAxis, trend, view } from "./trend.js";

/** Lines that can be told apart without the colours that are kept for abnormal states. */
const STYLES = [
  { colour: BLUE },
  { colour: INK },
  { colour: "#5aa0d8", dash: "dot" },
  { colour: GREY, dash: "dot" },
  { colour: "#7a4fa3", dash: "dashdot" },
];

/** The series that price or limit something that the area makes or uses. */
export function seriesOf(area) {
  const flows = [
    ...[...area.inputs, ...area.outputs].map((name) => named(app.site.products, name)),
    ...[...area.utilities, ...area.utility_outputs].map((name) => named(app.site.utilities, name)),
  ];
  return [...new Set(flows.flatMap((flow) => flow.series))];
}

export function seriesChart(name) {
  const unit = named(app.site.series, name).unit ?? "";
  return trend({
    title: name,
    unit,
    advised: `series.${name}.value`,
    ahead: series("series", name),
    range: [0],
  });
}

export function worthChart({ name, price_unit: unit }) {
  const advised = `utilities.${name}.price`;
  const ahead = app.status.utilities[name].price == null ? undefined : series("prices", name);
  return trend({ title: `Worth of more ${name}`, unit, advised, ahead, range: [0] });
}

/** The advice for those of `areas` that it moves most, on the time axis of the charts around it. */
export function loadChart(areas) {
  const advice = adviceAhead();
  return chart("Advised load", "% of max_rate", [advice, app.site, location.hash, view.span], () => {
    const loads = areas.flatMap(({ name, max_rate: top }) => {
      const load = advice?.rates[name]?.map((rate) => (100 * rate) / top);
      return load ? { name, load, swing: Math.max(...load) - Math.min(...load) } : [];
    });
    const most = [...loads].sort((a, b) => b.swing - a.swing).slice(0, STYLES.length);
    const traces = loads
      .filter((one) => most.includes(one))
      .map(({ name, load }, index) => hourly(label(name), Date.parse(advice.issued_at), load, STYLES[index]));
    return { traces, yaxis: { range: [-4, 104] }, ...spanAxis() };
  });
}
