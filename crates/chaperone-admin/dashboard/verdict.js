// What was decided about a call, and by which control.

/** @import {Icon} from "./icons.js" */

import { h } from "./dom.js";
import { title } from "./format.js";
import { icon } from "./icons.js";
import { badge } from "./parts.js";

/** @typedef {"allowed" | "shadowed" | "held" | "refused"} Outcome */

/** In the order in which they run, each with what it asks. @type {Record<string, string>} */
export const CONTROLS = {
  schema_validation: "Is the call described and well-formed?",
  agent_identity: "Is the agent known, granted this, and not frozen?",
  parameter_guards: "Is each value within its limits?",
  content_inspection: "Is the text free of injections and leaks?",
  taint_tracking: "Did each value come from where it may?",
  risk: "Is the risk score low enough?",
  approval: "Has a person said yes, if one must?",
  rate_limiting: "Is the agent within its rates?",
  budget: "Is the agent within its budgets?",
};

/** @type {Record<Outcome, Icon>} */
export const OUTCOME_ICONS = {
  allowed: "check", shadowed: "shadow", held: "pause", refused: "cross",
};

/**
 * @param {{allowed: boolean, approval_id?: string, held?: boolean, shadow?: object}} decision
 * @returns {Outcome}
 */
export function outcomeOf({ allowed, approval_id, held, shadow }) {
  if (allowed) return shadow ? "shadowed" : "allowed";
  return approval_id || held ? "held" : "refused";
}

/** @param {Outcome} outcome */
export function outcomeBadge(outcome) {
  return badge(outcome, icon(OUTCOME_ICONS[outcome]), title(outcome));
}

/**
 * @param {{control: string, verdict: string, details?: string}[]} controls
 * @param {Outcome} outcome
 */
export function controlList(controls, outcome) {
  const rows = controls.map(({ control, verdict, details }) => {
    const objected = verdict === "refused" || verdict === "shadowed";
    const tone = verdict === "passed" ? "allowed" : objected ? outcome : null;
    return h("li", tone ?? "idle",
      h("span", "dot", icon(tone ? OUTCOME_ICONS[tone] : "dash")),
      h("div", {}, h("strong", {}, title(control)), h("small", {}, details ?? CONTROLS[control])),
      h("span", "said", title(verdict === "refused" ? outcome : verdict)));
  });
  return h("ol", "controls", rows);
}
