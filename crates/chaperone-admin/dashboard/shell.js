// What stands around every view: the navigation, the operator, and whether the page is live.

/** @import {Icon} from "./icons.js" */
/** @import {Operator} from "./types.js" */

import { signOut } from "./api.js";
import { fill, h, route } from "./dom.js";
import { title } from "./format.js";
import { icon } from "./icons.js";
import { button, code } from "./parts.js";

const THEME = "chaperone.theme";

/** @type {Icon[]} */
const PLACES = ["overview", "events", "sessions", "approvals", "agents", "policy", "playground"];

export function restoreTheme() {
  document.documentElement.dataset.theme = localStorage.getItem(THEME) ?? "";
}

/** Choosing what the system prefers goes back to following the system. */
function switchTheme() {
  const system = matchMedia("(prefers-color-scheme: dark)").matches ? "dark" : "light";
  const next = (localStorage.getItem(THEME) ?? system) === "dark" ? "light" : "dark";
  if (next === system) localStorage.removeItem(THEME);
  else localStorage.setItem(THEME, next);
  restoreTheme();
}

/** @param {Operator} operator */
export function shell(operator) {
  const main = h("main", { tabindex: -1 });
  const status = h("span", { class: "status", role: "status" }, "Connecting");
  const counts = { approvals: h("span", "count held"), policy: h("span", "count refused") };
  const links = PLACES.map((place) => h("a", { href: route(place) },
    icon(place), h("span", "label", title(place)),
    (place === "approvals" || place === "policy") && counts[place]));
  /** @type {(name: Icon, label: string, action: () => unknown) => HTMLElement} */
  const tool = (name, label, action) =>
    Object.assign(button("plain", icon(name), action), { ariaLabel: label, title: label });
  fill(document.body, h("div", "app",
    button("skip", "Skip to the content", () => main.focus()),
    h("aside", {},
      h("div", "brand", h("img", { src: "dashboard/icon.svg", alt: "" }), "Chaperone", status),
      operator.tenant && h("div", "tenant", h("small", "muted", "Tenant"), code(operator.tenant)),
      h("nav", { "aria-label": "Views" }, links),
      h("div", "operator",
        h("div", {}, h("strong", {}, operator.name), h("small", "muted", title(operator.role))),
        tool("theme", "Switch between light and dark", switchTheme),
        tool("leave", "Sign out", signOut))),
    main,
    h("div", { class: "toasts", role: "status" })));
  return {
    main,
    /** @param {string} place */
    showPlace(place) {
      links.forEach((link, at) => (link.ariaCurrent = PLACES[at] === place ? "page" : null));
    },
    /** @param {boolean} isLive */
    showLive(isLive) {
      status.classList.toggle("live", isLive);
      fill(status, isLive ? "Live" : "Offline");
    },
    /** @type {(pending: number, reloadFailed: boolean) => void} */
    showCounts(pending, reloadFailed) {
      counts.approvals.textContent = pending > 99 ? "99+" : `${pending || ""}`;
      counts.policy.textContent = reloadFailed ? "!" : "";
      const name = operator.tenant ? `${operator.tenant} · Chaperone` : "Chaperone";
      document.title = pending ? `(${pending}) ${name}` : name;
    },
  };
}
