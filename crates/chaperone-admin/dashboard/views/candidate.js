// How the candidate's verdicts differ from those of the policy in force.

/** @import {Candidate, Difference} from "../types.js" */

import { get } from "../api.js";
import { h, redraw, route } from "../dom.js";
import { count, time, whole } from "../format.js";
import { icon } from "../icons.js";
import { code, empty, facts, notice } from "../parts.js";
import { outcomeBadge } from "../verdict.js";

/** @param {HTMLElement} place */
export async function drawCandidate(place) {
  /** @type {{candidate: Candidate | null}} */
  const { candidate } = await get("admin/policy/candidate");
  redraw(place, candidate, () => (candidate ? compared(candidate) : h("div", "card",
    empty("policy", "There is no candidate", "Name a policy file under ", code("candidate:"),
      " in proxy.yaml. It judges each call beside the policy in force, and decides nothing."))));
}

/** @param {Candidate} candidate */
function compared({ candidate_version, errors, since, calls, stricter, looser, lost, changes }) {
  if (errors.length) {
    return notice("refused", h("strong", {}, "The candidate is not run."),
      h("ul", "mono", errors.map((error) => h("li", {}, error))));
  }
  return [
    h("div", "card", facts({
      Candidate: candidate_version,
      Since: since && time(since),
      Calls: whole(calls),
      Stricter: whole(stricter),
      Looser: whole(looser),
      "Copies lost": lost > 0 && whole(lost),
    })),
    h("div", "card flush", changes.length
      ? h("div", "rows", changes.map(row))
      : empty("check", "No verdict differs", "Each call so far would have ended the same way.")),
  ];
}

/** It leads to the latest such call. @param {Difference} difference */
function row({ calls, agent_id, operation, request_id, before, after }) {
  return h("a", { class: "row difference", href: route("events", { q: request_id }) },
    h("span", "muted", count(calls, "call")),
    h("span", "who", agent_id),
    code(operation),
    h("span", "actions", outcomeBadge(before.outcome), icon("arrow"), outcomeBadge(after.outcome)),
    h("span", "detail", after.reason ?? before.reason));
}
