// Keeps the page in step with the agent, and notices when the agent goes silent.

import { banner } from "./banner.js";
import { h, render } from "./dom.js";
import { feedbackPage } from "./feedback.js";
import { gradesPage } from "./grades.js";
import { header } from "./header.js";
import { logPage } from "./log.js";
import { ordersPage } from "./orders.js";
import { overview } from "./overview.js";
import { planPage } from "./plan.js";
import { app, call, every } from "./state.js";
import { trendsPage } from "./trends.js";

const POLL_MS = 1000;
const SILENT_MS = 4000;
const LONGEST_SILENT_MS = 10_000;
const TICK_MS = 250;
const PAGES = new Map([
  ["", overview],
  ["trends", trendsPage],
  ["plan", planPage],
  ["orders", ordersPage],
  ["feedback", feedbackPage],
  ["grades", gradesPage],
  ["log", logPage],
]);

let [ticked, blocked] = [performance.now(), 0];

/**
 * Time in which this page could not listen, as while it loads the charts, is not the agent's silence, up to a
 * point. Of the other two clocks, one stops while the computer sleeps, and the other can be set back.
 */
function clocks() {
  const now = performance.now();
  [ticked, blocked] = [now, blocked + Math.max(0, now - ticked - 2 * TICK_MS)];
  return [now - blocked, now, Date.now()];
}

let heard = clocks();
let sessionVersion = null;

function place() {
  try {
    const [page, ...rest] = location.hash.slice(2).split("/").map(decodeURIComponent);
    return PAGES.has(page) ? [page, ...rest] : [""];
  } catch {
    return [""];
  }
}

const silent = () =>
  clocks().some((time, index) => time - heard[index] > (index ? LONGEST_SILENT_MS : SILENT_MS));

function draw() {
  app.lost = silent();
  const [page, ...rest] = place();
  const view = document.getElementById("view");
  document.body.className = app.lost ? "lost" : app.valid ? "valid" : "invalid";
  const alert = app.lost ? "NO CONTACT · " : app.status && !app.valid ? "NOT VALID · " : "";
  document.title = `${alert}${app.site?.name ?? "sitepilot"}`;
  render(document.getElementById("banner"), banner());
  render(document.getElementById("header"), header(page));
  try {
    render(view, app.status && h("div.page", { key: page }, PAGES.get(page)(...rest)));
  } catch (error) {
    // Whatever was drawn before would stay, and look current.
    render(view, h("p.empty", null, "This view could not be drawn. Reload the page."));
    throw error;
  }
}

async function refresh() {
  const ask = (path) => call(path, { seconds: LONGEST_SILENT_MS / 1000 });
  if (sessionVersion !== every(5) || app.lost) {
    app.session = await ask("session");
    sessionVersion = every(5);
  }
  const asked = clocks();
  try {
    const status = await ask("status");
    const same = status.site_revision === app.status?.site_revision;
    Object.assign(app, { site: same ? app.site : await ask("site"), status });
  } catch (error) {
    if (error.status !== 401) throw error;
    Object.assign(app, { site: null, status: null, session: await ask("session") });
  }
  heard = asked;
}

async function poll() {
  app.pollNow = () => {};
  // A failure needs no handling of its own: it shows as silence.
  await refresh().catch(() => {});
  const next = setTimeout(poll, POLL_MS);
  app.pollNow = () => {
    clearTimeout(next);
    poll();
  };
  app.redraw();
}

let queued = false;
app.redraw = () => {
  if (queued) return;
  queued = true;
  setTimeout(() => {
    queued = false;
    draw();
  });
};

setInterval(() => silent() !== app.lost && app.redraw(), TICK_MS);
for (const event of ["hashchange", "resize", "visibilitychange"]) addEventListener(event, app.redraw);
// A hidden tab's timers are slowed, so that what it last heard may be a minute old.
addEventListener("visibilitychange", () => app.pollNow());
poll();
