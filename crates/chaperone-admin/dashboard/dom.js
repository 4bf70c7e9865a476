// Builds nodes. Any string may be a hostile agent's, so it only ever becomes text, and whatever in
// it could hide or reorder other text is spelt out.

/**
 * @typedef {Node | string | number | null | undefined | false} Leaf
 * @typedef {Leaf | (Leaf | Leaf[])[]} Child
 * @typedef {Record<string, string | number | boolean | null | undefined | ((e: any) => unknown)>}
 *   Attributes
 */

const UNSEEN = /((?:(?! )[\p{C}\p{Z}\p{Default_Ignorable_Code_Point}\u2800])+)/u;
const MAX_SPELT = 6;

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes | string} attributes A string is the class.
 * @param {Child[]} children
 */
export function h(tag, attributes = {}, ...children) {
  return build(document.createElement(tag), attributes, children);
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes | string} attributes
 * @param {Child[]} children
 */
export function svg(tag, attributes = {}, ...children) {
  return build(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/**
 * @template {Element} E
 * @param {E} element
 * @param {Attributes | string} attributes
 * @param {Child[]} children
 */
function build(element, attributes, children) {
  const named = typeof attributes === "string" ? { class: attributes } : attributes;
  for (const [name, value] of Object.entries(named)) {
    if (typeof value === "function") element.addEventListener(name.slice(2), value);
    else if (value === true) element.setAttribute(name, "");
    else if (value || value === 0) element.setAttribute(name, String(value));
  }
  element.append(nodes(children));
  return element;
}

/** @param {Child[]} children */
function nodes(children) {
  const all = document.createDocumentFragment();
  for (const child of children.flat(2)) {
    if (child instanceof Node) all.append(child);
    else if (child || child === 0) {
      String(child).split(UNSEEN).forEach((part, at) => all.append(at % 2 ? spelt(part) : part));
    }
  }
  return all;
}

/** @param {string} run */
function spelt(run) {
  const characters = [...run];
  const names = characters.slice(0, MAX_SPELT).map((character) => {
    const code = character.codePointAt(0) ?? 0;
    return code === 10 ? "\\n" : `U+${code.toString(16).toUpperCase().padStart(4, "0")}`;
  });
  if (characters.length > MAX_SPELT) names.push(`and ${characters.length - MAX_SPELT} more`);
  return h("span", { class: "unseen", title: "Characters that do not show" }, names.join(" "));
}

/**
 * Replaces the children, and gives the focus back to the control that had it.
 * @param {Element} parent
 * @param {Child[]} children
 */
export function fill(parent, ...children) {
  /** @param {Element} control */
  const key = (control) =>
    control.getAttribute("data-key") ?? control.getAttribute("href") ?? control.textContent;
  const focused = document.activeElement;
  const wanted = focused && focused !== parent && parent.contains(focused) ? key(focused) : null;
  parent.replaceChildren(nodes(children));
  // A field has no text, and must not hand the focus to a button that has only an icon.
  if (!wanted) return;
  const same = [...parent.querySelectorAll("a, button")].find((own) => key(own) === wanted);
  if (same instanceof HTMLElement) same.focus({ preventScroll: true });
}

/** @type {WeakMap<Element, string>} */
const drawn = new WeakMap();

/**
 * Fills `parent` only if `data` has changed, so that a refresh keeps a selection or a typed note.
 * @param {Element} parent
 * @param {unknown} data
 * @param {() => Child} draw
 */
export function redraw(parent, data, draw) {
  const state = JSON.stringify(data);
  if (drawn.get(parent) === state) return;
  drawn.set(parent, state);
  fill(parent, draw());
}

/**
 * A link within the dashboard.
 * @param {string} view
 * @param {Record<string, string | number | null | undefined>} query
 */
export function route(view, query = {}) {
  return `#/${view}${queryText(query)}`;
}

/** @param {Record<string, string | number | null | undefined>} query */
export function queryText(query) {
  const given = Object.entries(query).flatMap(([name, own]) => (own ? [[name, `${own}`]] : []));
  return given.length ? `?${new URLSearchParams(given)}` : "";
}
