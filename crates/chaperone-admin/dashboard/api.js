// The admin API. The browser keeps only a sign-in's token, which ends with the process or in 12
// hours, and sends it in a header: a cookie would also go to every other port of this host.

import { queryText } from "./dom.js";
import { parseKeepingParams } from "./json.js";

// One for each dashboard of this origin.
const TOKEN = `chaperone.sign-in${location.pathname.slice(0, -1)}`;

/** Fires `change` after each change that is tried, and `token` when the sign-in is no more. */
export const news = new EventTarget();

// Another tab has signed in or out.
addEventListener("storage", ({ key }) => key === TOKEN && news.dispatchEvent(new Event("token")));

export class Failure extends Error {
  /**
   * @param {number} status 0 if there was no answer.
   * @param {string} message
   */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export function token() {
  return localStorage.getItem(TOKEN);
}

/**
 * @param {string} method
 * @param {string} path Relative, so that a proxy may serve the dashboard under a prefix.
 * @param {object | string} [body]
 * @param {string | null} [bearer]
 */
async function send(method, path, body, bearer = token()) {
  const response = await fetch(path, {
    method,
    headers: bearer ? { authorization: `Bearer ${bearer}` } : {},
    body: typeof body === "object" ? JSON.stringify(body) : body,
  }).catch(() => {
    throw new Failure(0, "Chaperone cannot be reached");
  });
  if (response.ok) return response.text();
  if (response.status === 401 && bearer && bearer === token()) forget();
  const answer = await response.json().catch(() => ({}));
  throw new Failure(response.status, answer.error ?? `the answer was ${response.status}`);
}

/** @typedef {Parameters<typeof queryText>[0]} Query */

/** @type {(path: string, query?: Query) => Promise<any>} */
export async function get(path, query = {}) {
  return JSON.parse(await send("GET", path + queryText(query)));
}

/** For answers that hold an agent's params. @type {typeof get} */
export async function getExact(path, query = {}) {
  return parseKeepingParams(await send("GET", path + queryText(query)));
}

/** @type {(method: string, path: string, body?: object | string) => Promise<any>} */
export async function change(method, path, body) {
  try {
    return JSON.parse(await send(method, path, body));
  } finally {
    // Even a refusal, such as of an approval that someone else has decided, means news.
    news.dispatchEvent(new Event("change"));
  }
}

/** @param {string} code */
export async function signInWithCode(code) {
  const answer = JSON.parse(await send("POST", "admin/sign-in", { code }, null));
  localStorage.setItem(TOKEN, answer.token);
}

/** @param {string} lasting It is used once, and not kept. */
export async function signInWithToken(lasting) {
  await signInWithCode(JSON.parse(await send("POST", "admin/sign-in-codes", {}, lasting)).code);
}

export async function signOut() {
  await send("POST", "admin/sign-out").finally(forget);
}

function forget() {
  localStorage.removeItem(TOKEN);
  news.dispatchEvent(new Event("token"));
}
