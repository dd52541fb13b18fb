// Logging in and out, and asking for a login at the moment that a change needs one.

import { ask, field } from "./dialog.js";
import { h } from "./dom.js";
import { app, call, post } from "./state.js";

export function logIn(why = "") {
  const none =
    !app.session.has_logins && "There are no logins yet. An engineer adds them with: sitepilot operator add";
  const run = async (values) => {
    app.session = await post("session", values);
  };
  return ask({
    title: "Log in",
    body: () => [
      h("p", null, none || why),
      field("Name", "name", { autocomplete: "username" }),
      field("Password", "password", { type: "password", autocomplete: "current-password" }),
    ],
    actions: () => [{ label: "Log in", primary: true, run }],
  });
}

export async function logOut() {
  await call("session", { method: "DELETE" });
  app.session = await call("session");
  app.redraw();
}

/** Posts a change. What was typed is kept while the operator logs in. */
export async function change(path, body) {
  try {
    return await post(path, body);
  } catch (error) {
    const allowed = [401, 403].includes(error.status) && (await logIn("A change needs an operator's login."));
    if (!allowed) throw error;
    return post(path, body);
  }
}
