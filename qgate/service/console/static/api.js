// Calling the daemon.

import { byId } from "./elements.js";

const TIMEOUT_MS = 8000;
const UNREACHABLE = { code: "unreachable", detail: "Check the network, and that qgate is running." };

/** The daemon's refusal or, with the code `unreachable`, the lack of any answer from it. */
export class Problem extends Error {
  constructor({ code, detail, status }) {
    super(detail);
    Object.assign(this, { code, detail, status });
  }
}

export const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

export function get(path) {
  return call(path, { signal: AbortSignal.timeout(TIMEOUT_MS) });
}

export function send(path, fields, { method = "POST", key, keepalive } = {}) {
  return call(path, {
    method,
    keepalive,
    headers: { "Content-Type": "application/json", ...(key && { "Idempotency-Key": key }) },
    body: JSON.stringify(fields),
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
}

/** Post bytes. There is no timeout unless a `signal` gives one, as an upload may be slow. */
export function submit(path, body, signal) {
  const headers = { "Content-Type": "application/octet-stream" };
  return call(path, { method: "POST", headers, body, signal });
}

async function call(path, options) {
  let response, answer;
  try {
    response = await fetch(path, { ...options, headers: { ...options.headers, "Qgate-Person": byId("you").dataset.id } });
    answer = await response.json();
  } catch {
    throw new Problem(UNREACHABLE);
  }
  // Reload, to get the page that says how to sign in again.
  if (response.status === 401) location.reload();
  if (answer.code === "other_person" && !byId("other-person").open) byId("other-person").showModal();
  // An error with no code came from a proxy, so the daemon was not reached.
  if (!response.ok) throw new Problem(answer.code ? answer : UNREACHABLE);
  return answer;
}
