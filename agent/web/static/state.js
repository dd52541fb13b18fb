// What the page knows, and the calls that fetch it.

export const app = {
  site: null,
  status: null,
  session: null,
  /** True once the agent has been silent for too long. `status` is then the last that we heard. */
  lost: false,
  redraw() {},
  /** Asks for the status ahead of its turn, unless a request is under way. */
  pollNow() {},
  /** The only test of whether advice may be shown. */
  get valid() {
    return Boolean(this.status?.valid) && !this.lost;
  },
};

export class Refusal extends Error {
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export async function call(path, { method = "GET", body, seconds = 15 } = {}) {
  let reply, data;
  try {
    reply = await fetch(`api/v1/${path}`, {
      method,
      headers: body && { "Content-Type": "application/json" },
      body: body && JSON.stringify(body),
      signal: AbortSignal.timeout(seconds * 1000),
    });
    data = await reply.json();
  } catch {
    const doubt = method === "GET" ? "" : " Look in the log before you try again: it may have been done.";
    throw new Refusal(0, `The agent gave no answer.${doubt}`);
  }
  if (!reply.ok) throw new Refusal(reply.status, data.error);
  return data;
}

export function post(path, body, seconds) {
  return call(path, { method: "POST", body, seconds }).finally(() => app.pollNow());
}

/** Browsers open few connections, and one must stay free for the status. */
async function inTurn(paths) {
  const replies = [];
  for (const path of paths) replies.push(path && (await call(path)));
  return replies;
}

const fetched = new Map();
const UNUSED_MS = 30_000;

/**
 * The latest reply from `path` as {data, error, busy}, for use while drawing. It is fetched again when `version`
 * changes, and the page is redrawn when it arrives. A list of paths gives a list of replies, all at one time.
 */
export function latest(path, version) {
  const now = performance.now();
  for (const [key, entry] of fetched) if (now - entry.used > UNUSED_MS) fetched.delete(key);
  if (!fetched.has(`${path}`)) fetched.set(`${path}`, {});
  const entry = Object.assign(fetched.get(`${path}`), { used: now });
  const due = entry.error ? now - entry.asked > 2000 : entry.version !== version;
  if (due && !entry.busy && !app.lost) {
    Object.assign(entry, { version, busy: true, asked: now });
    (Array.isArray(path) ? inTurn(path) : call(path))
      .then(
        (data) => ({ data, error: null }),
        (error) => ({ data: null, error: error.message }),
      )
      .then((result) => {
        Object.assign(entry, result, { busy: false });
        app.redraw();
      });
  }
  return entry;
}

/** A version for `latest` that changes every few seconds. */
export function every(seconds) {
  return Math.floor(performance.now() / 1000 / seconds);
}

export function link(...parts) {
  return `#/${parts.map(encodeURIComponent).join("/")}`;
}

export function named(list, name) {
  return list.find((item) => item.name === name);
}
