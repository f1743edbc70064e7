// Reading the service's public API.

const TIMEOUT_MS = 20000;

// The service answered with a problem document.
export class Refused extends Error {
  constructor({ status, code, detail }) {
    super(detail);
    Object.assign(this, { status, code });
  }
}

// The service did not answer, or a proxy answered in its place.
export class Unreachable extends Error {}

// The cell has been made anew or restored, so what has been read of its events and history is void.
export class Replaced extends Error {}

export async function get(path, query = {}) {
  // A header is bytes, and the service compares them with the key in UTF-8.
  const key = String.fromCharCode(...new TextEncoder().encode(sessionStorage.getItem("key") ?? ""));
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  let response, body;
  try {
    response = await fetch(`${path}?${new URLSearchParams(given)}`, {
      headers: key ? { Authorization: `Bearer ${key}` } : {},
      signal: AbortSignal.timeout(TIMEOUT_MS),
    });
    body = await response.json();
  } catch (cause) {
    throw new Unreachable(path, { cause });
  }
  if (response.ok) return body;
  throw body?.detail ? new Refused(body) : new Unreachable(path);
}

export const cellPath = (name) => `cells/${encodeURIComponent(name)}`;
export const armPath = (id) => `arms/${encodeURIComponent(id)}`;

// Wraps a costly `read`, so that it is repeated only when `version` has changed and `leastMs` have passed.
export function sparing(read, leastMs = 0) {
  let last = null;
  return async (version) => {
    const due = !last || (version !== last.version && performance.now() - last.at >= leastMs);
    if (due) last = { version, at: performance.now(), value: await read() };
    return last.value;
  };
}

// Returns a function that gives all of a list that only grows, but asks the service only for what is new.
// `field` names the list in the reply, and `trim` drops what need not be kept.
export function following(path, query, field, trim) {
  let items = [];
  let after = 0;
  return async () => {
    const reply = await get(path, { ...query, after });
    if (reply.last_id < after) throw new Replaced(path);
    items = trim([...items, ...reply[field]]);
    after = reply.last_id ?? items.at(-1)?.id ?? after;
    return items;
  };
}

const HISTORY_POINTS = 600; // as many as the service keeps

export const followHistory = (path, query = {}) =>
  following(`${path}/history`, query, "points", (points) => points.slice(-HISTORY_POINTS));
