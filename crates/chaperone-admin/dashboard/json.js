// Params, token for token. JSON.parse would round a long number and drop a repeated name, and a
// person must see the very call that they approve.

import { h } from "./dom.js";

const TOKEN = /"[^"\\]*(?:\\.[^"\\]*)*"|[{}[\],:]|[^\s"{}[\],:]+/g;
const KEPT = ['"params"', '"value"'];
const MAX_INDENT = 12;

/** @param {string} text */
function tokens(text) {
  return /** @type {string[]} */ (text.match(TOKEN) ?? []);
}

/** @param {string} token */
function nesting(token) {
  return Number(token === "{" || token === "[") - Number(token === "}" || token === "]");
}

/**
 * Parses an answer, but leaves each `params` and `value` as JSON text.
 * @param {string} text
 */
export function parseKeepingParams(text) {
  const all = tokens(text);
  let rewritten = "";
  for (let at = 0; at < all.length; ) {
    const start = at++;
    if (all[start - 1] !== ":" || !KEPT.includes(all[start - 2])) {
      rewritten += all[start];
      continue;
    }
    for (let depth = nesting(all[start]); depth > 0; ) depth += nesting(all[at++]);
    rewritten += JSON.stringify(all.slice(start, at).join(""));
  }
  return JSON.parse(rewritten);
}

/**
 * One field a line.
 * @param {string} text
 * @param {string[]} marked The paths of the fields to point out, such as `items[].price`.
 */
export function jsonBlock(text, marked = []) {
  const all = tokens(text);
  const block = h("div", { class: "json", tabindex: 0, role: "group", "aria-label": "Params" });
  /** @type {string[]} */
  const path = [];
  const newLine = () => {
    const line = block.appendChild(h("div", "line"));
    line.style.setProperty("--depth", `${Math.min(path.length, MAX_INDENT)}`);
    return line;
  };
  let line = newLine();
  all.forEach((token, at) => {
    const isEmpty = nesting(token) !== 0 && nesting(all[at + nesting(token)]) === -nesting(token);
    const isName = all[at + 1] === ":";
    if (nesting(token) < 0) path.pop();
    if (nesting(token) < 0 && !isEmpty) line = newLine();
    if (isName) path[path.length - 1] = `.${JSON.parse(token)}`;
    const field = isName && path.join("").slice(1);
    if (field && marked.includes(field)) line.dataset.field = field;
    line.append(coloured(token, isName));
    if (nesting(token) > 0) path.push("[]");
    if (token === "," || (nesting(token) > 0 && !isEmpty)) line = newLine();
  });
  return block;
}

/**
 * On one line, without the outer braces.
 * @param {string} text
 */
export function jsonLine(text) {
  const all = tokens(text);
  const inner = all[0] === "{" ? all.slice(1, -1) : all;
  return h("code", "inline", inner.map((token, at) => coloured(token, inner[at + 1] === ":")));
}

/**
 * @param {string} token
 * @param {boolean} isName
 */
function coloured(token, isName) {
  if (token === ":" || token === ",") return `${token} `;
  if (nesting(token)) return token;
  if (!token.startsWith('"')) return h("span", "literal", token);
  // Quotes and backslashes stay escaped, so that a string cannot seem to end early.
  const text = JSON.parse(token).replace(/["\\]/g, "\\$&");
  return h("span", isName ? "name" : "string", '"', h("bdi", {}, text), '"');
}
