// Plotly, loaded when a chart is first needed. Times go in as plain numbers with our own labels, because
// Plotly knows no time zones, and would fold the hour that repeats in autumn back on itself.

import { h } from "./dom.js";
import { clock, date, dateAndClock, HOUR, number } from "./format.js";

export const INK = "#30363d";
export const BLUE = "#1859b0";
export const GREY = "#7b848e";
const CONFIG = { displayModeBar: false, responsive: true, doubleClick: false };
const shown = new Map();
let loading = null;

function plotly() {
  loading ??= new Promise((resolve, reject) => {
    // Plotly would add an inline style sheet for maps, which we forbid, unless an element has its id.
    const script = Object.assign(document.createElement("script"), { src: "static/plotly.min.js" });
    script.id = "9f215cf04c5486422605d13261cb87401f4e7763b6296af81e98efbc0130da53";
    script.onload = () => resolve(window.Plotly);
    script.onerror = () => {
      loading = null;
      script.remove();
      reject(new Error("Plotly could not be loaded"));
    };
    document.head.append(script);
  });
  return loading;
}

/** Plotly reads labels as a subset of HTML. Names and units need this. */
export function label(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

/** A null value breaks the line. `shape` is "hv" for values that hold until the next. */
export function line(name, x, y, { colour = INK, dash = "solid", shape = "hv", width = 2, ...more } = {}) {
  const text = x.map((time, index) => `${dateAndClock(time)}: ${number(y[index])}`);
  return {
    name,
    x,
    y,
    text,
    hoverinfo: "text+name",
    mode: "lines",
    line: { color: colour, dash, shape, width },
    ...more,
  };
}

export function band(low, high) {
  return {
    type: "rect",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: low,
    y1: high,
    fillcolor: "#dde2e7",
    line: { width: 0 },
    layer: "below",
  };
}

export function limit(value) {
  return {
    type: "line",
    xref: "paper",
    x0: 0,
    x1: 1,
    y0: value,
    y1: value,
    line: { color: GREY, width: 1 },
    layer: "below",
  };
}

/** Ticks on round local hours, and a line at `now`. */
export function timeAxis(start, end, now) {
  const step = [1, 2, 3, 6, 12, 24].find((hours) => (end - start) / HOUR / hours <= 16) ?? 24;
  const tickvals = [];
  for (let time = Math.ceil(start / (HOUR / 4)) * (HOUR / 4); time <= end; time += HOUR / 4) {
    const [hour, minute] = clock(time).split(":").map(Number);
    if (minute === 0 && hour % step === 0) tickvals.push(time);
  }
  const ticktext = tickvals.map((time) => (clock(time) === "00:00" ? date(time) : clock(time)));
  return {
    xaxis: { type: "linear", range: [start, end], tickvals, ticktext },
    shapes: [{ type: "line", yref: "paper", y0: 0, y1: 1, x0: now, x1: now, line: { color: INK, width: 1 } }],
    annotations: [{ x: now, y: 1, yref: "paper", yanchor: "bottom", text: "now", showarrow: false }],
  };
}

function layout({ xaxis, yaxis, ...more }, unit) {
  const axis = { fixedrange: true, gridcolor: "#d5dae0", zeroline: false };
  return {
    margin: { l: 64, r: 16, t: 46, b: 28 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 13, color: INK },
    paper_bgcolor: "rgba(0,0,0,0)",
    plot_bgcolor: "rgba(0,0,0,0)",
    showlegend: true,
    legend: {
      orientation: "h",
      x: 1,
      xanchor: "right",
      y: 0.98,
      yref: "container",
      yanchor: "top",
      itemclick: false,
      itemdoubleclick: false,
    },
    hoverlabel: { namelength: -1 },
    xaxis: { ...axis, ...xaxis },
    yaxis: { ...axis, title: { text: label(unit) }, exponentformat: "none", ticksuffix: " ", ...yaxis },
    ...more,
  };
}

/** `figure()` gives {traces, ...layout}. It is called again only when one of `sources` is another object. */
export function chart(title, unit, sources, figure) {
  const draw = async (node) => {
    if (shown.get(node)?.every((source, index) => source === sources[index])) return;
    shown.set(node, sources);
    const library = await plotly().catch(() => void shown.delete(node));
    if (!library || shown.get(node) !== sources) return;
    for (const old of shown.keys()) {
      if (!old.isConnected && shown.delete(old)) library.purge(old);
    }
    if (!node.isConnected) return;
    const { traces, ...rest } = figure();
    library.react(node, traces, layout(rest, unit), CONFIG);
  };
  return h("section.panel.chart", { key: title }, h("h2", null, title), h("div.plot", { draw }));
}
