// The site as a flow diagram: a box for each area, a tank for each product, and the pipes between them.

import { areaBox, storeBox, tankBox } from "./boxes.js";
import { h, render } from "./dom.js";
import { arrange, pipes } from "./layout.js";
import { app, named } from "./state.js";

/** The least boxes with a bar, and the least of all, which are one line of text. Each includes its gap. */
const [WITH_BAR, LEAST] = [
  { across: 135, down: 48 },
  { across: 104, down: 21 },
];
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
let arranged = null;
let pointedAt = null;

/** Boxes fill the room that there is. Below their least size the diagram scrolls. */
function fit({ columns, rows }, room) {
  const [across, down] = [room.clientWidth / (columns + 0.2), room.clientHeight / (rows + 0.2)];
  const [thin, flat] = [across < WITH_BAR.across, down < WITH_BAR.down];
  const width = clamp(across * (thin ? 0.85 : 0.8), LEAST.across - 14, 340);
  const height = clamp(Math.min(down * 0.78, width * 0.5), flat ? LEAST.down - 4 : 38, 165);
  const gapX = clamp((room.clientWidth - columns * width) / (columns + 1), 12, 130);
  const gapY = clamp((room.clientHeight - rows * height) / (rows + 1), 3, 90);
  return {
    width,
    height,
    gapX: Math.floor(gapX),
    gapY: Math.floor(gapY),
    compact: width < 180 || height < 88,
    thin,
    flat,
  };
}

function unitBox(unit, { width, height, gapX, gapY, compact }) {
  const style = `left:${gapX + unit.column * (width + gapX)}px;top:${gapY + unit.row * (height + gapY)}px`;
  const point = (what) => () => {
    pointedAt = what;
    app.redraw();
  };
  const props = { style, onmouseenter: point(unit), onmouseleave: point(null) };
  if (unit.alone) return h("div.unit.whole", props, areaBox(unit.areas[0], compact));
  const product = named(app.site.products, unit.name);
  if (!unit.areas.length) return h("div.unit.whole", props, storeBox(product));
  return h(
    "div.unit",
    props,
    h(
      "div.makers",
      null,
      unit.slots.map(({ area }) => (area ? areaBox(area, compact) : h("div.through"))),
    ),
    h("div.joint", { style: `height:${(unit.span - 1) * (height + gapY)}px` }),
    tankBox(product, compact),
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
  const lit = all.filter(({ source, unit }) => source === pointedAt || unit === pointedAt);
  const each = arranged.units
    .map((unit) => all.filter(({ source }) => source === unit))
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
  const size = fit(arranged, room);
  const { width, height, gapX, gapY, compact, thin, flat } = size;
  const font = compact
    ? clamp(Math.min(width / 13, height / 4.5), 12.5, 15)
    : clamp(Math.min(width / 17, height / 7), 14, 18);
  const style =
    `width:${Math.floor(gapX + arranged.columns * (width + gapX))}px;height:${Math.floor(gapY + arranged.rows * (height + gapY))}px;` +
    `--width:${width}px;--height:${height}px;--gap:${gapY}px;font-size:${font}px`;
  return render(
    room,
    h(
      "div.sheet",
      { style, class: [compact && "compact", width < 230 && "narrow", thin && "thin", flat && "flat"] },
      pipework(size),
      arranged.units.map((unit) => unitBox(unit, size)),
    ),
  );
}

export function diagram() {
  if (arranged?.site !== app.site) arranged = { ...arrange(app.site), site: app.site };
  return h("div.diagram", { draw, style: `--least:${arranged.rows * LEAST.down + 6}px` });
}
