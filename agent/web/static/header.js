// The top line: the pages, the mode, the advice's age, the plant's time and who is logged in.

import { startDisturbance } from "./answers.js";
import { button, flag, h } from "./dom.js";
import { dateAndClock, duration, now, when } from "./format.js";
import { multiGrade } from "./grades.js";
import { logIn, logOut } from "./login.js";
import { app, link } from "./state.js";

const TABS = [
  ["", "Overview"],
  ["trends", "Trends"],
  ["plan", "Plan"],
  ["orders", "Orders"],
  ["feedback", "Feedback"],
  ["grades", "Grades"],
  ["log", "Log"],
];
const MODES = { live: "Live", shadow: "Shadow: DCS not written" };

function fact(id, label, value) {
  return h("div.fact", { id }, h("small", null, label), h("b", null, value));
}

function facts({ mode, issued_at: issued, valid_until: until, time }) {
  return [
    fact("mode", "Mode", MODES[mode]),
    fact(
      "age",
      "Advice age",
      app.lost ? "unknown" : issued ? duration(now() - Date.parse(issued)) : "none yet",
    ),
    fact(
      "expiry",
      "Valid until",
      app.valid ? when(until) : flag("fault", app.lost ? "unknown" : "not valid"),
    ),
    fact("time", app.lost ? "Last contact" : "Plant time", dateAndClock(time)),
  ];
}

function account({ name, role, demo }) {
  if (!name) return button("Log in", () => logIn());
  return [
    fact("user", role === "operator" ? "Operator" : "Viewer", name),
    !demo && button("Log out", logOut),
    demo && app.site && button("Start a disturbance", startDisturbance),
  ];
}

export function header(page) {
  const shown = { grades: multiGrade().length > 0, orders: Boolean(app.status?.order_file) };
  const tabs = TABS.filter(([name]) => shown[name] ?? true).map(([name, label]) =>
    h("a", { href: link(name), "aria-current": name === page && "page" }, label),
  );
  return [
    h("h1", null, app.site?.name ?? "sitepilot"),
    h("nav", null, tabs),
    h("div.facts", null, app.status && facts(app.status), app.session && account(app.session)),
  ];
}
