// The banner that stands over every view while anything is in shadow mode.

/** @import {Shadow} from "./types.js" */

import { h, redraw, route } from "./dom.js";
import { count } from "./format.js";
import { icon } from "./icons.js";
import { code } from "./parts.js";

const MAX_NAMED = 4;

/** @type {(place: HTMLElement, shadow: Shadow) => void} */
export function showShadow(place, shadow) {
  const names = [...shadow.agents, ...shadow.operations];
  const named = names.slice(0, MAX_NAMED).map((name, at) => [at > 0 && ", ", code(name)]);
  const href = route("events", { outcome: "shadowed" });
  redraw(place, shadow, () => names.length > 0 && h("a", { class: "notice shadowed", href },
    icon("shadow"),
    h("div", {},
      h("strong", {}, "Shadow mode is on"), " for ", named,
      names.length > MAX_NAMED && ` and ${names.length - MAX_NAMED} more`,
      ". What the policy would refuse goes through."),
    h("span", "more", count(shadow.let_through, "call"), icon("arrow"))));
}
