// One quantity over time: history solid, forecast dashed.

import { BLUE, chart, line, timeAxis } from "./charts.js";
import { HOUR, now } from "./format.js";
import { adviceAhead } from "./outlook.js";
import { app, every, latest } from "./state.js";

/** The hours of history to show, and why they could not be fetched. */
export const view = { span: 24, problem: null };

/** Three series, or null until they arrive: what was measured, what was advised, and when that was valid. */
function history(measured, advised) {
  const path = (measurement, signal) =>
    signal && `history?${new URLSearchParams({ measurement, signal, hours: view.span })}`;
  const paths = [
    path("process", measured),
    path("advice", advised),
    path("advice", advised && "status.valid"),
  ];
  const { data, error } = latest(paths, every(5));
  view.problem ||= error;
  return data;
}

/** Advice holds only while it was valid, so it gets a gap for each time that it was not. */
function whileValid(said, validity) {
  if (!said || !validity) return null;
  const changes = [said, validity].flatMap(({ times, values }, source) =>
    times.map((time, index) => [time, source, values[index]]),
  );
  changes.sort((a, b) => Date.parse(a[0]) - Date.parse(b[0]));
  const inForce = [null, null];
  const values = changes.map(([, source, value]) => {
    inForce[source] = value;
    return inForce[1] ? inForce[0] : null;
  });
  return { times: changes.map(([time]) => time), values };
}

/** Each value is drawn on to the next time, so that a steady one still shows before a gap and up to now. */
export function past(name, data, scale, style) {
  const [x, y] = [[], []];
  const add = (time, value) => {
    x.push(time);
    y.push(value);
  };
  data?.values.forEach((value, index) => {
    const time = Date.parse(data.times[index]);
    if (value == null && y.at(-1) != null) add(time, y.at(-1));
    add(time, value == null ? null : value * scale);
  });
  if (y.at(-1) != null) add(Math.max(now(), x.at(-1)), y.at(-1));
  return line(name, x, y, style);
}

export function hourly(name, start, values, style) {
  const x = [...values, 0].map((_, hour) => Math.max(now(), start + hour * HOUR));
  return line(name, x, [...values, values.at(-1)], { colour: BLUE, dash: "dash", ...style });
}

export function spanAxis() {
  const ahead = Math.min(view.span, app.site.horizon_hours);
  return timeAxis(now() - view.span * HOUR, now() + ahead * HOUR, now());
}

/** `ahead(advice, start)` gives the forecast's traces. */
export function trend({ title, unit, measured, advised, scale = 1, ahead, marks = [], range }) {
  const [advice, stored] = [adviceAhead(), history(measured, advised)];
  return chart(title, unit, [advice, stored, app.site], () => {
    const [process, said, validity] = stored ?? [];
    const { shapes, ...axes } = spanAxis();
    const traces = [
      advised &&
        past(
          measured ? "advised" : "history",
          whileValid(said, validity),
          scale,
          measured ? { colour: BLUE, width: 1.2 } : {},
        ),
      measured && past("measured", process, 1),
      advice && ahead?.(advice, Date.parse(advice.issued_at)),
    ];
    const yaxis = { rangemode: range ? "tozero" : "normal", autorangeoptions: { include: range } };
    return { traces: traces.flat().filter(Boolean), shapes: [...marks, ...shapes], yaxis, ...axes };
  });
}

export const series = (key, name) => (advice, start) =>
  advice[key][name] && hourly("forecast", start, advice[key][name]);
