/** @import {Page, Session} from "../types.js" */

import { get } from "../api.js";
import { h, redraw, route } from "../dom.js";
import { count, time } from "../format.js";
import { icon } from "../icons.js";
import { badge, code, empty, heading, sessionRoute } from "../parts.js";

const MAX_STOPPED = 12;

/** @param {Page} page */
export function sessions(page) {
  const agent_id = page.query.get("agent_id");
  const lists = h("div", "stack");
  const about = agent_id
    ? [`The latest of ${agent_id}. `, h("a", { href: route("sessions") }, "Show every agent's")]
    : "Open one to see what the agent read, and where each held value came from";
  page.root.append(heading("Sessions", about), lists);
  page.every(4000, async () => {
    if (lists.querySelector(".row:hover") && matchMedia("(hover)").matches) return;
    /** @type {{sessions: Session[]}} */
    const { sessions } = await get("admin/sessions", { agent_id });
    const stopped = sessions.filter((own) => own.untraced || own.held).slice(0, MAX_STOPPED);
    redraw(lists, sessions, () => sessions.length ? [
      group("With a held call or an untrusted value", stopped),
      group("Latest", sessions.filter((session) => !stopped.includes(session))),
    ] : h("div", "card", empty("sessions", "No sessions yet", "An agent names its session in ",
      code("X-Session-ID"), ". Without one, all of its calls are one session.")));
  });
}

/** @type {(name: string, members: Session[]) => HTMLElement | null} */
function group(name, members) {
  if (!members.length) return null;
  return h("section", {}, h("h3", {}, name), h("div", "card flush rows", members.map(row)));
}

/** @param {Session} of */
function row(of) {
  return h("a", { class: "row session", href: sessionRoute(of) },
    time(of.last_at),
    h("span", "who", of.agent_id),
    code(of.session),
    h("span", "actions",
      of.untraced > 0 && badge("traced", icon("sessions"), "Untrusted value"),
      of.held > 0 && badge("held", `${of.held} held`),
      of.refused > 0 && badge("refused", `${of.refused} refused`),
      h("span", "muted", count(of.allowed + of.held + of.refused, "call"))));
}
