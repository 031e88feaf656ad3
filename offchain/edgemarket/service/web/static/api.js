import { ServerProblem } from "./problems.js";

const PATIENCE_MS = 15_000;

/**
 * Asks the market's server: a GET, or a POST if there is a body.
 * @param {string} route @param {unknown} [body] @param {Record<string, string>} [headers]
 * @returns {Promise<any>}
 */
export async function api(route, body, headers = {}) {
  const post = {
    method: "POST",
    body: JSON.stringify(body),
    headers: { "Content-Type": "application/json", ...headers },
  };
  let response, answer;
  try {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    response = await fetch(`/api/v1/${route}`, { signal, ...(body === undefined ? {} : post) });
    answer = await response.json();
  } catch {
    throw new ServerProblem("The market's server is not answering.", 0);
  }
  if (response.ok) return answer;
  const { message = "The market's server refused the request.", code } = answer?.error ?? {};
  throw new ServerProblem(message, response.status, code);
}

/** Whether the server says that it has lost its node. */
export async function isNodeLost() {
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const health = await fetch("/healthz", { signal })
    .then((response) => response.json())
    .catch(() => null);
  return (health?.problems ?? []).some(
    (/** @type {any} */ each) => each.code === "node_unavailable",
  );
}

/** @param {number} milliseconds */
export const pause = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
