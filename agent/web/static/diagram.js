// The site as a flow diagram: a box for each area, a tank for each product, and the pipes between them.

import { flag, h, render } from "./dom.js";
import { number, rateUnit } from "./format.js";
import { gauge, known, qualityFlag } from "./gauges.js";
import { arrange, pipes } from "./layout.js";
import { gradeWords } from "./grades.js";
import { app, link, named } from "./state.js";

const ARROWS = { cut: "↓", raise: "↑" };
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
let arranged = null;
let pointedAt = null;

/** Boxes fill the room that there is. Below their least size the diagram scrolls. */
function fit({ columns, rows }, room) {
  const [across, down] = [room.clientWidth / (columns + 0.2), room.clientHeight / (rows + 0.2)];
  const width = clamp(across * 0.8, 116, 340);
  const height = clamp(Math.min(down * 0.78, width * 0.5), 40, 165);
  const gapX = clamp((room.clientWidth - columns * width) / (columns + 1), 26, 130);
  const gapY = clamp((room.clientHeight - rows * height) / (rows + 1), 10, 90);
  return {
    width,
    height,
    gapX: Math.floor(gapX),
    gapY: Math.floor(gapY),
    compact: width < 180 || height < 88,
  };
}

function areaState(area, now, compact) {
  if (now.measured?.quality !== "good") return qualityFlag(now.measured, compact);
  if (now.meter_doubt) return flag("trouble", compact ? "meter" : "meter in doubt");
  if (now.by_grade) return !compact && h("small", null, gradeWords(area));
  if (now.held) return h("span.word", null, "held");
  if (now.running !== false || area.min_rate === 0) return null;
  return app.valid && now.advice === 0 ? h("span.word", null, "stopped") : flag("warning", "stopped");
}

function advised(area, now, compact) {
  if (!app.valid || !now.action) return null;
  const rate = compact ? "" : ` ${number(now.advice, area.max_rate)}`;
  return h("span.advised", null, now.action in ARROWS ? ARROWS[now.action] + rate : now.action.toUpperCase());
}

function areaBox(area, compact) {
  const now = app.status.areas[area.name];
  const rate = known(now.measured);
  const short = area.utilities.filter((name) => app.status.utilities[name].disturbed);
  const state = areaState(area, now, compact);
  const marks = [
    ["pointer", rate],
    ["target", app.valid && !now.by_grade ? now.advice : null],
  ];
  return h(
    "a.area",
    {
      href: link("trends", "area", area.name),
      class: [
        app.valid && now.action && "change",
        now.running === false && "stopped",
        number(area.max_rate).length > 4 && "long",
      ],
      title: [area.name, app.valid && now.reason].filter(Boolean).join(": "),
    },
    h(
      "div.line",
      null,
      h("span.name", null, area.name),
      compact && [state || h("span.value", null, number(rate, area.max_rate)), advised(area, now, true)],
    ),
    !compact &&
      h(
        "div.line",
        null,
        h("span.value", null, number(rate, area.max_rate), h("small", null, ` ${rateUnit()}`)),
        advised(area, now, false),
      ),
    gauge("across", area.max_rate, [["band", area.min_rate, area.max_rate]], marks),
    !compact &&
      h("div.needs", null, state || (short.length > 0 && flag("caution", `needs ${short.join(", ")}`))),
  );
}

function tankBox({ name, tank }, compact) {
  const href = link("trends", "product", name);
  const { level: reading, sales } = app.status.products[name];
  if (!tank) {
    const sold = known(sales) != null && `${number(known(sales))} ${rateUnit()}`;
    return h(
      "a.outlet",
      { href, title: `${name} has no tank` },
      h("span.name", null, name),
      !compact && h("small", null, sold),
    );
  }
  const level = known(reading);
  const margin = 0.01 * (tank.max - tank.min);
  // A site may aim to keep a tank full or empty, so a limit is abnormal only outside the band.
  const [low, high] = [
    level <= tank.min + margin && level < tank.band[0] - margin,
    level >= tank.max - margin && level > tank.band[1] + margin,
  ];
  const state =
    qualityFlag(reading, compact) ||
    (level != null && (low || high) && flag("warning", low ? "low" : "high"));
  const amount = `${number(level, tank.max)} ${app.site.mass_unit}`;
  const bar = gauge(
    "up",
    tank.max,
    [
      ["limit", 0, tank.min],
      ["band", ...tank.band],
    ],
    [["pointer", level]],
  );
  const title = `${name}: ${amount}; normal ${tank.band.map((edge) => number(edge, tank.max)).join(" to ")}`;
  const words = compact
    ? state || h("small", null, number(level, tank.max))
    : [h("span.value", null, amount), state || h("span.name", null, name)];
  return h("a.tank", { href, title }, bar, words);
}

function unitBox(unit, { width, height, gapX, gapY, compact }) {
  const style = `left:${gapX + unit.column * (width + gapX)}px;top:${gapY + unit.row * (height + gapY)}px`;
  const point = (what) => () => {
    pointedAt = what;
    app.redraw();
  };
  return h(
    "div.unit",
    { style, onmouseenter: point(unit), onmouseleave: point(null), class: !unit.areas.length && "bought" },
    h(
      "div.makers",
      null,
      unit.areas.map((area) => areaBox(area, compact)),
    ),
    h("div.joint", { style: `height:${(unit.span - 1) * (height + gapY)}px` }),
    tankBox(named(app.site.products, unit.name), compact),
  );
}

/** Rounded corners tell a branch from a crossing. */
function outline(points, arrow) {
  const toward = ([x, y], [u, v]) => {
    const part = Math.min(0.5, (1.5 * arrow) / (Math.hypot(u - x, v - y) || 1));
    return [x + (u - x) * part, y + (v - y) * part];
  };
  const corners = points
    .slice(1, -1)
    .map((at, i) => `L${toward(at, points[i])}Q${at} ${toward(at, points[i + 2])}`);
  const end = points.at(-1);
  return [
    `M${points[0]}${corners.join("")}L${end[0] - arrow},${end[1]}`,
    `M${end}l${-1.6 * arrow},${-arrow * 0.8}v${1.6 * arrow}z`,
  ];
}

function pipework(size) {
  const all = pipes(arranged, size);
  const paths = (some, kind) => {
    const [lines, heads] = [0, 1].map((part) =>
      some.map(({ points }) => outline(points, size.compact ? 3.5 : 6)[part]).join(""),
    );
    // The casing breaks any other product's pipe where this one crosses it.
    return [
      h("path.casing", { d: lines }),
      h("path.pipe", { d: lines, class: kind }),
      h("path.head", { d: heads, class: kind }),
    ];
  };
  const lit = all.filter(
    ({ product, area }) => product === pointedAt?.name || pointedAt?.areas.some(({ name }) => name === area),
  );
  const each = arranged.units
    .map((unit) => all.filter(({ product }) => product === unit.name))
    .filter((some) => some.length);
  return h(
    "svg",
    { "aria-hidden": "true" },
    each.map((some) => paths(some)),
    lit.length > 0 && paths(lit, "lit"),
  );
}

function draw(room) {
  // A new element has no size until it is on the page.
  if (!room.isConnected) return app.redraw();
  if (arranged?.site !== app.site) arranged = { ...arrange(app.site), site: app.site };
  const size = fit(arranged, room);
  const { width, height, gapX, gapY, compact } = size;
  const font = compact ? 12.5 : clamp(Math.min(width / 17, height / 7), 14, 18);
  const style =
    `width:${Math.floor(gapX + arranged.columns * (width + gapX))}px;height:${Math.floor(gapY + arranged.rows * (height + gapY))}px;` +
    `--width:${width}px;--height:${height}px;--gap:${gapY}px;font-size:${font}px`;
  return render(
    room,
    h(
      "div.sheet",
      { style, class: [compact && "compact", width < 230 && "narrow"] },
      pipework(size),
      arranged.units.map((unit) => unitBox(unit, size)),
    ),
  );
}

export function diagram() {
  return h("div.diagram", { draw });
}
