// The pieces that views are made of.

/** @import {Child} from "./dom.js" */
/** @import {Icon} from "./icons.js" */
/** @import {Budget, Rule} from "./types.js" */

import { h, route } from "./dom.js";
import { dollars, message, short } from "./format.js";
import { icon } from "./icons.js";

const TOAST_MS = 6000;

/** @type {(name: Child, about: Child, ...actions: Child[]) => HTMLElement} */
export function heading(name, about, ...actions) {
  const words = h("div", {}, h("h1", {}, name), h("p", "muted", about));
  return h("header", "heading", words, h("div", "actions", ...actions));
}

/** @type {(name: Child, ...content: Child[]) => HTMLElement} */
export function card(name, ...content) {
  return h("section", "card", h("h2", {}, name), ...content);
}

/** @type {(name: string, figure: string, ...details: Child[]) => HTMLElement} */
export function tile(name, figure, ...details) {
  return h("div", "card tile", h("h2", {}, name), h("b", {}, figure),
    h("small", "muted", details.map((detail) => h("span", {}, detail))));
}

/** @type {(picture: Icon, name: string, ...help: Child[]) => HTMLElement} */
export function empty(picture, name, ...help) {
  return h("div", "empty", icon(picture), h("strong", {}, name), h("p", {}, ...help));
}

/** @type {(tone: string, ...content: Child[]) => HTMLElement} */
export function notice(tone, ...content) {
  return h("div", `notice ${tone}`, icon("alert"), h("div", {}, ...content));
}

/** @type {(tone: string, ...content: Child[]) => HTMLElement} */
export function badge(tone, ...content) {
  return h("span", `badge ${tone}`, ...content);
}

/** @param {string | null | undefined} text */
export function code(text) {
  return h("code", {}, h("bdi", {}, text));
}

/** Leaves out what is not known. @param {Record<string, Child>} known */
export function facts(known) {
  const rows = Object.entries(known).filter(([, value]) => value);
  const row = (/** @type {[string, Child]} */ [name, value]) =>
    h("div", {}, h("dt", {}, name), h("dd", {}, value));
  return h("dl", "facts", rows.map(row));
}

/** @param {Rule | null | undefined} rule */
export function ruleLink(rule) {
  if (!rule?.file) return null;
  return h("a", { class: "mono", href: route("policy", rule) }, `${rule.file}:${rule.line}`);
}

/** @param {{agent_id: string, session: string | null}} of */
export function sessionRoute({ agent_id, session }) {
  return route("session", { agent_id, session });
}

/** @type {(lines: string[], firstLine: number, marked: number) => HTMLElement} */
export function listing(lines, firstLine, marked) {
  const row = (/** @type {string} */ text, /** @type {number} */ at) => {
    const parts = text.replaceAll("\t", "  ").split(/([\w.*-]+(?=:(?: |$)))/);
    const words = parts.map((part, place) => (place % 2 ? h("span", "name", part) : part));
    const number = h("span", { class: "number", "aria-hidden": "true" }, firstLine + at);
    return h("div", firstLine + at === marked ? "marked" : "", number, h("span", {}, words));
  };
  return h("div", "listing", lines.map(row));
}

/** @type {(label: Child, figure: Child, share: number, tone?: string) => HTMLElement} */
export function meter(label, figure, share, tone = "") {
  const bar = h("span", tone);
  bar.style.width = `${Math.min(100, 100 * share)}%`;
  return h("div", "meter", h("span", {}, label), h("span", "figure", figure), h("div", {}, bar));
}

/** @type {(label: Child, budget: Budget) => HTMLElement} */
export function budgetMeter(label, { unit, used, limit, window }) {
  const share = Number(used) / Number(limit) || 0;
  const amounts = unit === "usd"
    ? `${dollars(used)} of ${dollars(limit)}`
    : `${short(Number(used))} of ${short(Number(limit))} tokens`;
  const tone = share >= 0.9 ? "refused" : share >= 0.75 ? "held" : "";
  return meter(label, `${amounts} in ${window}`, share, tone);
}

/** @type {(label: string, choices: [string, string, boolean][]) => HTMLElement} */
export function tabs(label, choices) {
  const links = choices.map(([name, href, isCurrent]) =>
    h("a", { href, "aria-current": isCurrent && "true" }, name));
  return h("nav", { class: "tabs", "aria-label": label }, links);
}

/** @type {(label: string, control: HTMLElement, hint?: Child) => HTMLElement} */
export function field(label, control, hint) {
  const labelled = h("label", {}, h("span", {}, label), control);
  return h("div", "field", labelled, hint && h("small", "muted", hint));
}

/** @type {(choices: [string, string][], chosen?: string | null) => HTMLSelectElement} */
export function select(choices, chosen) {
  const options = choices.map(([value, name]) => {
    const option = h("option", { selected: value === chosen }, name);
    option.value = value;
    return option;
  });
  return h("select", {}, options);
}

/**
 * A button that rests while its action runs, and tells of a failure.
 * @type {(kind: string, label: Child, action: () => unknown, key?: string) => HTMLButtonElement}
 */
export function button(kind, label, action, key) {
  const onclick = async () => {
    if (own.ariaBusy) return;
    own.ariaBusy = "true";
    try {
      await action();
    } catch (error) {
      toast(message(error), "refused");
    }
    own.ariaBusy = null;
  };
  const own = h("button", { type: "button", class: kind, onclick, "data-key": key }, label);
  return own;
}

/** @type {(text: string, tone?: string) => void} */
export function toast(text, tone = "allowed") {
  const shown = h("div", `toast ${tone}`, icon(tone === "allowed" ? "check" : "alert"), text);
  document.querySelector(".toasts")?.append(shown);
  setTimeout(() => shown.remove(), TOAST_MS);
}

/** Opens at once. @type {(kind: string, name: Child, ...content: Child[]) => HTMLDialogElement} */
export function dialog(kind, name, ...content) {
  const close = button("plain", icon("cross"), () => own.close());
  close.ariaLabel = "Close";
  const title = h("h2", {}, name);
  /** @type {HTMLDialogElement} */
  const own = h("dialog", {
    class: kind,
    "aria-label": title.textContent,
    onclose: () => own.remove(),
    onmousedown: (event) => event.target === own && own.close(),
  }, h("div", {}, h("header", {}, title, close), ...content));
  document.body.append(own);
  own.showModal();
  return own;
}

/**
 * Asks before `action` runs, and stays open if it fails.
 * @type {(name: string, kind: string, verb: string, content: Child, action: () => unknown) => void}
 */
export function confirm(name, kind, verb, content, action) {
  const problem = h("p", { class: "problem", role: "alert" });
  const submit = h("button", kind, verb);
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    submit.disabled = true;
    try {
      await action();
      own.close();
    } catch (error) {
      problem.replaceChildren(h("span", {}, message(error)));
      submit.disabled = false;
    }
  };
  const actions = h("div", "actions end", button("", "Cancel", () => own.close()), submit);
  const form = h("form", { class: "stack", onsubmit }, content, problem, actions);
  const own = dialog("modal", name, form);
  own.querySelector("input")?.focus();
}
