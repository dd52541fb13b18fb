// A card for each utility that has only a free supply:
// how much there is, how much is used, and what one more unit is worth.

import { predictionText } from "./banner.js";
import { button, flag, h } from "./dom.js";
import { number, percent } from "./format.js";
import { gauge, known, qualityFlag } from "./gauges.js";
import { predict } from "./prediction.js";
import { app, link } from "./state.js";

/** What one more unit is worth, with the reason if that is nothing. */
export function priceLine(utility) {
  const { price, price_reason: why } = app.status.utilities[utility.name];
  if (!app.valid || price == null || utility.kind === "on_off") return null;
  return { amount: `${number(why ? 0 : price)} ${utility.price_unit}`, why };
}

export function predictButton({ name }) {
  return button("Predict", () => predict("utility", name), { "aria-label": `Predict ${name}` });
}

export function signalText(utility) {
  const value = known(app.status.utilities[utility.name].signal);
  return value != null && `${number(value)} ${utility.signal_unit ?? ""}`.trim();
}

function card(utility) {
  const { name, capacity, unit } = utility;
  const now = app.status.utilities[name];
  const share = now.available[0];
  const switched = utility.kind === "on_off";
  const doubt = qualityFlag(now.signal);
  const words = switched && share != null ? (share > 0 ? "on" : "off") : percent(share);
  const supply = capacity * (share ?? 1);
  const facts = [
    !switched &&
      now.use != null &&
      `Use ${number(now.use, capacity)}, supply ${number(supply, capacity)} ${unit ?? ""}`.trim(),
    signalText(utility),
  ];
  const price = priceLine(utility);
  const worth = price && `More is worth ${price.amount}. ${price.why ?? ""}`.trim();
  const outlook = now.prediction ? `Predicted ${predictionText(now.prediction)}.` : "";
  const [use, remark] = [facts.filter(Boolean).join(" · "), [outlook, worth].filter(Boolean).join(" ")];
  return h(
    "div.utility",
    { key: name, class: now.disturbed && "disturbed" },
    h(
      "div.line",
      null,
      h("a.name", { href: link("trends", "utility", name), title: name }, name),
      doubt,
      now.maintenance != null && h("span.word", null, "maintenance"),
      now.disturbed ? flag("warning", switched ? "off" : `only ${words}`) : h("span.value", null, words),
    ),
    switched
      ? h("div.spacer")
      : gauge(
          "across",
          capacity,
          [
            ["band", 0, supply],
            [now.disturbed ? "missing" : "limit", supply, capacity],
          ],
          [["pointer", now.use]],
        ),
    predictButton(utility),
    h("div.small-print", null, h("p", { title: use }, use), h("p.worth", { title: remark }, remark)),
  );
}

export function cards(some) {
  return some.length > 0 && h("section.utilities", { "aria-label": "Utilities" }, some.map(card));
}
