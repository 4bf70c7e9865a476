// A session, call by call, with the path of each value that nothing vouched for.

/** @import {Page, Step, Timeline, ValuePath} from "../types.js" */

import { getExact } from "../api.js";
import { decision, lookalikeWarning } from "../decide.js";
import { h, redraw, route } from "../dom.js";
import { count, time, title } from "../format.js";
import { icon } from "../icons.js";
import { jsonBlock, jsonLine } from "../json.js";
import { button, code, empty, heading, ruleLink } from "../parts.js";
import { OUTCOME_ICONS, outcomeBadge, outcomeOf } from "../verdict.js";
import { freeze } from "./agents.js";
import { openEvent, resultText } from "./event.js";
import { drawPaths } from "./paths.js";

/** More would be a tangle. The others are still told in their calls' reasons. */
const MAX_PATHS = 4;

/** @param {Page} page */
export function timeline(page) {
  const [agent_id, session] = ["agent_id", "session"].map((name) => page.query.get(name) ?? "");
  const before = page.query.get("before");
  const [about, body, steps] = [h("span"), h("div", "stack"), h("ol", "steps")];
  const [story, earlier] = [h("div"), h("div", "actions")];
  const picture = h("div", "timeline", steps);
  const redrawPaths = drawPaths(picture, page.signal);
  body.append(story, earlier, picture);
  page.root.append(heading([agent_id, h("span", "muted", " / ", session)], about,
    page.may("approver") && button("", [icon("freeze"), "Freeze agent"], () => freeze(agent_id))),
  body);

  /** @type {Map<number, HTMLElement>} */
  const items = new Map();
  page.every(2000, async () => {
    /** @type {Timeline} */
    const all = await getExact("admin/timeline", { agent_id, session, before });
    const { calls, next_before } = all;
    const paths = latestPaths(all);
    redraw(about, calls.length, () => calls.length > 0 && [
      `A session of ${count(calls.length, "call")}, from `, time(calls[0].decision.timestamp)]);
    redraw(story, [paths, calls.length > 0], () => calls.length ? summary(paths.at(-1), all)
      : h("div", "card", empty("sessions", "No calls here", "This node's log has none for it.")));
    redraw(earlier, next_before, () => next_before !== null && h("a", {
      class: "button", href: route("session", { agent_id, session, before: next_before }),
    }, "Earlier calls"));
    // Each call is drawn alone, so that a new one leaves a half-typed note as it is.
    for (const [seq, item] of items) {
      if (calls.some((step) => step.decision.seq === seq)) continue;
      item.remove();
      items.delete(seq);
    }
    for (const step of calls) {
      const { seq, approval_id } = step.decision;
      const item = items.get(seq) ?? steps.appendChild(h("li", outcomeOf(step.decision)));
      items.set(seq, item);
      const isLast = step === calls.findLast(({ decision }) =>
        decision.approval_id === approval_id && !decision.allowed);
      const approval = approval_id && isLast ? all.approvals[approval_id] : undefined;
      const own = paths.filter(({ from, to }) => from === seq || to === seq);
      item.classList.toggle("source", own.some(({ from, to }) => from === seq && to !== seq));
      redraw(item, [step, own, approval], () => call(step, own, approval, page));
    }
    redrawPaths(paths);
  });
}

/** A repeated call has the same path, and only its last is drawn. @param {Timeline} all */
function latestPaths({ paths }) {
  const latest = new Map(paths.map((path) => [`${path.from} ${path.field} ${path.value}`, path]));
  return [...latest.values()].sort((a, b) => a.to - b.to).slice(-MAX_PATHS);
}

/** @type {(path: ValuePath | undefined, all: Timeline) => HTMLElement | null} */
function summary(path, { calls }) {
  const user = calls.find(({ decision }) => decision.seq === path?.to)?.decision;
  if (!path || !user) return null;
  const fate = { allowed: "A person let it through", held: "Chaperone held the call",
    shadowed: "Shadow mode let the call through", refused: "Chaperone refused the call",
  }[outcomeOf(user)];
  const origin = path.source
    ? [path.echo ? " only echoes what was sent to " : " came from untrusted text in ",
      path.source.includes(" ") ? path.source : code(path.source)]
    : [" came from nowhere that the policy trusts"];
  return h("div", "story", h("span", "dot", icon("sessions")), h("div", {},
    h("strong", {}, "The ", code(path.field), " in ", code(user.endpoint), origin),
    h("p", {}, fate, user.allowed ? "." : " before it reached the backend.")));
}

/**
 * @param {Step} step
 * @param {ValuePath[]} paths Those that begin or end here.
 * @param {Timeline["approvals"][string] | undefined} approval
 * @param {Page} page
 */
function call({ decision: made, result, inspection }, paths, approval, page) {
  const { seq, endpoint, method, params, allowed, blocked_by, reason, rule } = made;
  const outcome = outcomeOf(made);
  const used = paths.filter(({ to }) => to === seq).map(({ field }) => field);
  const isOpen = approval !== undefined || used.length > 0;
  const flagged = made.flagged ?? inspection?.flagged;
  const head = h("button", { class: "head", "data-key": seq, onclick: () => openEvent(made) },
    method && h("span", "method", method),
    code(endpoint),
    h("span", "detail", !isOpen && params !== "null" && jsonLine(params)),
    result && h("small", "muted", resultText(result)),
    flagged && h("span", { class: "badge held flag", title: flagged }, "Looks like an injection"),
    outcomeBadge(outcome));
  const supplied = paths.filter(({ from, to }) => from === seq && to !== seq);
  return [
    time(made.timestamp),
    h("span", "dot", icon(supplied.length ? "alert" : OUTCOME_ICONS[outcome])),
    h("div", { class: "card flush", "data-seq": seq }, head,
      supplied.map(supply),
      inspection?.allowed === false && h("p", "body why refused",
        h("strong", {}, "The result was withheld"), inspection.reason),
      (isOpen || !allowed) && h("div", "body",
        isOpen && jsonBlock(approval?.params ?? params, used),
        approval && lookalikeWarning(approval),
        blocked_by && h("p", "why",
          h("strong", {}, title(blocked_by), ": "), approval?.reason ?? reason, " ",
          ruleLink(rule)),
        approval && decision(approval, page))),
  ];
}

/** @param {ValuePath} path */
function supply({ field, value, to, echo, source }) {
  const whose = source?.includes(" ") ? title(source) : "Untrusted text in the result";
  return h("div", { class: "supply", "data-to": `${to} ${field}` },
    h("span", {}, echo ? "The agent itself first sent" : `${whose} supplied`),
    h("mark", {}, value === "null" ? ["the ", code(field)] : jsonLine(value)));
}
