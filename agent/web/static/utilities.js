// A card for each utility: how much there is, how much is used, and what one more unit is worth.

import { predictionText } from "./banner.js";
import { button, flag, h } from "./dom.js";
import { number, percent, priceUnit } from "./format.js";
import { gauge, known, qualityFlag } from "./gauges.js";
import { predict } from "./prediction.js";
import { app, link } from "./state.js";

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
    known(now.signal) != null && `${number(known(now.signal))} ${utility.signal_unit ?? ""}`.trim(),
  ];
  const worth =
    app.valid && !switched && now.price > 1e-6 && `More is worth ${number(now.price)} ${priceUnit(utility)}`;
  const outlook = now.prediction ? `Predicted ${predictionText(now.prediction)}` : "";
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
    h(
      "div.line",
      null,
      h(
        "div.small-print",
        null,
        h("p", null, facts.filter(Boolean).join(" · ")),
        h("p", { title: outlook }, worth || outlook),
      ),
      button("Predict", () => predict(name), { "aria-label": `Predict ${name}` }),
    ),
  );
}

export function utilities() {
  return (
    app.site.utilities.length > 0 &&
    h("section.utilities", { "aria-label": "Utilities" }, app.site.utilities.map(card))
  );
}
