// A multi-grade area: its grade, its next change and its setpoints, and the schedule behind them.

import { decline } from "./answers.js";
import { band, BLUE, chart, line, timeAxis } from "./charts.js";
import { button, flag, h, table } from "./dom.js";
import { dateAndClock, duration, HOUR, now, number, when } from "./format.js";
import { known } from "./gauges.js";
import { app, every, latest, link, named } from "./state.js";
import { past } from "./trend.js";

const PAST_HOURS = 8;
const MOST_CHARTS = 3;

export const multiGrade = () => app.site?.areas.filter((area) => area.multi_grade) ?? [];
const of = (area) => app.status.areas[area.name].grades;
const tonnes = (kg) => number(kg / 1000, Math.max(1, kg / 1000));
const span = (start, end) => Date.parse(end) - Date.parse(start);

/** A few words for the flow diagram. */
export function gradeWords(area) {
  const grades = of(area);
  if (!app.valid || !grades?.valid) return "no grade advice";
  return grades.changing ? `grade ${grades.present} → ${grades.next}` : `grade ${grades.present}`;
}

function headline({ present, next, changing, change, on_spec: onSpec }) {
  const ahead =
    change && `to ${next} at ${when(change.start)}, in ${duration(Date.parse(change.start) - now())}`;
  return h(
    "div.line",
    null,
    h(
      "b",
      { class: changing && "changing" },
      changing ? `Changing ${present} → ${next}` : `Grade ${present}`,
    ),
    h(
      "span",
      null,
      changing ? `${when(change.start)} to ${when(change.end)}` : ahead || "no change scheduled",
    ),
    onSpec === false && !changing && flag("warning", "off spec"),
  );
}

function setpoints(grades) {
  const cells = Object.entries(grades.setpoints).map(([name, { in_use: inUse, advice, unit }]) => {
    const scale = Math.max(Math.abs(advice), Math.abs(known(inUse)), 0.1);
    return h(
      "li",
      null,
      h("small", null, `${name}, ${unit}`),
      h(
        "span",
        null,
        h("span.present", null, `${number(known(inUse), scale)} → `),
        h("b", null, number(advice, scale)),
      ),
    );
  });
  return cells.length > 0 && h("ul.setpoints", null, cells);
}

export function gradePanel(area) {
  const grades = of(area);
  const valid = app.valid && grades?.valid;
  const why = app.lost ? "The page has lost contact with the agent." : grades?.message;
  return h(
    "section.panel.grade-now",
    { key: area.name },
    h(
      "h2",
      null,
      h("a", { href: link("grades", area.name) }, `Grades of ${area.name}`),
      valid && button("Decline", () => decline(area), { "aria-label": `Decline the grades of ${area.name}` }),
    ),
    valid
      ? [headline(grades), setpoints(grades)]
      : h("div.line", null, flag("fault", "no grade advice"), h("span", null, why)),
  );
}

/** One row a grade. Each run lasts from one change's end to the next one's start. */
function gantt({ slots, changes }) {
  const [start, end] = [slots[0].start, slots.at(-1).end];
  const share = (time) => Math.min(100, Math.max(0, (100 * span(start, time)) / span(start, end)));
  const bar = (kind, from, to, words) =>
    h("i", {
      class: kind,
      title: `${words}: ${dateAndClock(from)} to ${dateAndClock(to)}`,
      style: `left:${share(from)}%;width:${share(to) - share(from)}%`,
    });
  const rows = new Map(Object.keys(slots[0].stocks_kg).map((grade) => [grade, []]));
  let [grade, from] = [slots[0].grade, start];
  for (const change of changes) {
    rows.get(grade).push(bar("run", from, change.start, `Grade ${grade}`));
    rows.get(change.target).push(bar("change", change.start, change.end, `${grade} → ${change.target}`));
    [grade, from] = [change.target, change.end];
  }
  rows.get(grade).push(bar("run", from, end, `Grade ${grade}`));
  const marker = h("i.now", { style: `left:${share(app.status.time)}%` });
  const ticks = [0, 1, 2, 3, 4].map((k) =>
    h("small", null, dateAndClock(Date.parse(start) + (k * span(start, end)) / 4)),
  );
  return h(
    "div.gantt",
    null,
    [...rows]
      .filter(([, bars]) => bars.length > 0)
      .map(([name, bars]) => [
        h("span", { title: name }, `Grade ${name}`),
        h("div.track", null, bars, marker),
      ]),
    h("span"),
    h("div.ticks", null, ticks),
  );
}

function deals({ deals: all, warnings }) {
  const unmetFirst = [...all].sort((a, b) => Boolean(a.time) - Boolean(b.time));
  const rows = unmetFirst.map((deal) =>
    h(
      "tr",
      null,
      h("td", null, deal.time ? dateAndClock(deal.time) : flag("warning", "not met")),
      h(
        "td",
        null,
        `${deal.kind === "sale" ? "Sell product" : "Buy"} ${deal.item}`,
        h("small", null, ` ${deal.firm ? "order" : "opportunity"} ${deal.number}`),
      ),
      h("td.number", null, tonnes(deal.amount_kg)),
    ),
  );
  return h(
    "section.panel.late.deals",
    null,
    h("h2", null, "Deals"),
    h("div.scroll", null, table(["When", "What", ">t"], rows)),
    warnings.length > 0 &&
      h(
        "ul.scroll.warnings",
        null,
        warnings.map((warning) => h("li", null, warning)),
      ),
  );
}

function stockTable(area, schedule) {
  const { slots } = schedule;
  const rows = Object.keys(slots[0].stocks_kg).map((label) => {
    const levels = slots.map((slot) => slot.stocks_kg[label]);
    const measured = known(of(area)?.stocks_kg[label]);
    const cells = [measured, Math.min(...levels), Math.max(...levels)];
    return h(
      "tr",
      null,
      h("td", null, label),
      cells.map((kg) => h("td.number", null, kg == null ? "–" : tonnes(kg))),
    );
  });
  return h(
    "section.panel.stocks",
    null,
    h("h2", null, "Stocks", h("small", null, "t, as the slots begin")),
    h("div.scroll", null, table(["Product", ">Now", ">Lowest", ">Highest"], rows)),
  );
}

function qualityChart(area, [name, { unit, low, high }]) {
  const signal = `areas.${area.name}.grades.measurement.${name}`;
  const { data } = latest(`history?${new URLSearchParams({ signal, hours: PAST_HOURS })}`, every(2));
  return chart(name, unit, [data, low, high], () => {
    const { shapes, ...axes } = timeAxis(now() - PAST_HOURS * HOUR, now() + HOUR, now());
    const aim = line("grade aimed at", [now(), now() + HOUR], [(low + high) / 2, (low + high) / 2], {
      colour: BLUE,
      dash: "dash",
    });
    return { traces: [past("measured", data, 1), aim], shapes: [band(low, high), ...shapes], ...axes };
  });
}

export function gradesPage(name) {
  const area = named(multiGrade(), name) ?? multiGrade()[0];
  const grades = area && of(area);
  if (!grades) return h("p.empty", null, "This site has no multi-grade area.");
  const { data, error } = latest(
    "grades",
    multiGrade()
      .map((one) => of(one)?.schedule.issued_at)
      .join(),
  );
  const schedule = data?.schedules[area.name];
  const others = multiGrade().filter((other) => other !== area);
  const about = schedule && [
    `made ${dateAndClock(schedule.made)} · blue is a change `,
    (app.lost || !grades.schedule.valid) && flag("warning", "not in force"),
    others.map((other) => h("a", { href: link("grades", other.name) }, ` · ${other.name}`)),
  ];
  return h(
    "div.plan.grades",
    null,
    h(
      "div.stack",
      null,
      gradePanel(area),
      h(
        "section.panel.schedule",
        null,
        h("h2", null, "Schedule", h("small", null, about)),
        schedule ? gantt(schedule) : h("p.empty", null, error ?? "There is no schedule yet."),
      ),
      h(
        "div.qualities",
        null,
        Object.entries(grades.qualities)
          .slice(0, MOST_CHARTS)
          .map((quality) => qualityChart(area, quality)),
      ),
    ),
    schedule && h("div.stack", null, stockTable(area, schedule), deals(schedule)),
  );
}
