// One event, opened beside the list that it came from.

/** @import {AuditRecord} from "../types.js" */

import { getExact } from "../api.js";
import { fill, h, route } from "../dom.js";
import { count, dollars, duration, message, time, title } from "../format.js";
import { icon } from "../icons.js";
import { jsonBlock } from "../json.js";
import { code, dialog, facts, listing, notice, ruleLink, sessionRoute } from "../parts.js";
import { controlList, outcomeBadge, outcomeOf } from "../verdict.js";

/** @param {AuditRecord} record */
export async function openEvent(record) {
  if (record.kind !== "decision") {
    const name = title(record.action ?? record.alert ?? record.kind);
    dialog("drawer", name, jsonBlock(JSON.stringify(record)));
    return;
  }
  const body = h("div", "stack");
  dialog("drawer", [code(record.endpoint), outcomeBadge(outcomeOf(record))], body);
  try {
    fill(body, explained(await getExact(`admin/events/${record.seq}`, { node: record.node })));
  } catch (error) {
    fill(body, notice("refused", message(error)));
  }
}

/**
 * @param {object} answer
 * @param {AuditRecord} answer.event
 * @param {{control: string, verdict: string}[]} answer.controls
 * @param {{first_line: number, lines: string[]} | null} answer.excerpt
 * @param {AuditRecord[]} answer.related
 */
function explained({ event, controls, excerpt, related }) {
  const { allowed, rule, session, approval_id, params, reason, shadow } = event;
  const outcome = outcomeOf(event);
  const result = allowed ? related.findLast((record) => record.kind === "result") : undefined;
  /** @type {(href: string, name: string) => HTMLElement} */
  const link = (href, name) => h("a", { class: "button", href }, name, icon("arrow"));
  return [
    !allowed && notice(outcome, event.stage && "The result was withheld: ", reason),
    shadow && notice(outcome,
      h("strong", {}, `This call went through. Enforced, it would have been ${shadow.outcome}: `),
      shadow.reason),
    event.flagged && notice("held", "Flagged: ", event.flagged),
    h("div", "actions",
      session && link(sessionRoute(event), "Session timeline"),
      approval_id && link(route("approvals", { id: approval_id }), "Approval")),
    facts({
      Agent: event.agent_id,
      Node: event.node,
      When: time(event.timestamp),
      "Decided in": duration(event.duration_us),
      Backend: result && resultText(result),
      User: event.user,
      Address: event.address,
      "Risk score": event.risk_score?.toString(),
      Anomalies: event.anomalies?.map(title).join(", "),
      Found: Object.entries(event.findings ?? {}).map(([kind, n]) => `${kind} ×${n}`).join(", "),
      Request: code(event.request_id),
    }),
    rule?.file ? h("section", {},
      h("h3", {}, outcome === "allowed" ? "The grant" : "The rule", ruleLink(rule)),
      excerpt
        ? listing(excerpt.lines, excerpt.first_line, rule.line)
        : h("p", "muted", "The policy has changed since, so this line may have moved.")) : null,
    !event.stage && h("section", {}, h("h3", {}, "Controls"), controlList(controls, outcome)),
    params !== "null" && h("section", {},
      h("h3", {}, "Params", h("small", "muted", "The log leaves out what could be personal")),
      jsonBlock(params)),
  ];
}

/** @param {AuditRecord} result */
export function resultText({ status, result_bytes, duration_us, cost_usd, failure }) {
  const parts = [status, count(result_bytes ?? 0, "byte"), duration(duration_us)];
  return [...parts, cost_usd && dollars(cost_usd), failure].filter(Boolean).join(" · ");
}
