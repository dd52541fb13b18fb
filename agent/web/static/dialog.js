// A form over the page. It shows the agent's refusal in place, and closes only on success.

import { button, h, render } from "./dom.js";
import { app } from "./state.js";

export function field(label, name, props = {}) {
  return h("label", null, h("span", null, label), h("input", { name, required: true, ...props }));
}

export function choice(label, name, options, chosen, props = {}) {
  const items = options.map(([value, words]) => h("option", { value, selected: value === chosen }, words));
  return h("label", null, h("span", null, label), h("select", { name, ...props }, items));
}

export const hoursField = (label, value) =>
  field(label, "hours", { type: "number", min: 0.01, max: 720, step: "any", value });
export const shareField = (value) =>
  field("Still available (%)", "available", { type: "number", min: 0, max: 100, step: "any", value });
export const commentField = () =>
  field("Comment", "comment", { required: false, maxlength: 500, autocomplete: "off", class: "wide" });

/**
 * `body(form)` describes the contents. Each of `actions(form)` is {label, run(values), stay, unchecked};
 * the first is the one that Enter runs. Resolves to whether an action closed the form.
 */
export function ask({ title, body, actions, oninput, wide }) {
  const dialog = document.body.appendChild(document.createElement("dialog"));
  let [busy, problem] = [false, ""];
  const form = { draw, values: () => Object.fromEntries(new FormData(dialog.firstChild)) };

  async function run(action) {
    if (busy || !(action.unchecked || dialog.firstChild.reportValidity())) return;
    [busy, problem] = [true, ""];
    draw();
    try {
      await action.run(form.values());
      if (!action.stay) dialog.close("done");
    } catch (error) {
      problem = error.message;
    }
    busy = false;
    draw();
    app.redraw();
  }

  function draw() {
    const list = actions(form);
    const buttons = list.map((action, index) =>
      button(action.label, index ? () => run(action) : null, {
        key: action.label,
        type: index ? "button" : "submit",
        class: action.primary && "primary",
        disabled: busy,
      }),
    );
    const onsubmit = (event) => {
      event.preventDefault();
      run(list[0]);
    };
    const footer = h(
      "footer",
      null,
      buttons,
      button("Cancel", () => dialog.close(), { key: "cancel" }),
    );
    const inside = [
      h("h2", null, title),
      h("div.body", null, body(form)),
      h("p.problem", { role: "alert" }, problem),
      footer,
    ];
    render(
      dialog,
      h("form", { onsubmit, oninput: oninput && (() => oninput(form)), class: wide && "wide" }, inside),
    );
  }

  draw();
  dialog.setAttribute("aria-label", title);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.onclose = () => {
      dialog.remove();
      resolve(dialog.returnValue === "done");
    };
  });
}
