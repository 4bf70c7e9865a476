// How the candidate's verdicts differ from those of the policy in force.

/** @import {Candidate, Difference} from "../types.js" */

import { get } from "../api.js";
import { h, redraw, route } from "../dom.js";
import { count, time, whole } from "../format.js";
import { icon } from "../icons.js";
import { code, empty, notice, tile } from "../parts.js";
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
    h("p", "muted", "The candidate ", code(candidate_version), " judges a copy of each call, and ",
      "decides nothing."),
    h("div", "tiles",
      tile("Calls compared", whole(calls), since && ["Since ", time(since)]),
      tile("Stricter", whole(stricter), "It would stop more"),
      tile("Looser", whole(looser), "It would stop less"),
      tile("Not compared", whole(lost), "Copies that were lost")),
    changes.length
      ? h("section", {}, h("h3", {}, "What would change"),
        h("div", "card flush rows", changes.map(row)))
      : h("div", "card", calls
        ? empty("check", "No verdict differs", "Each call so far would have ended the same way.")
        : empty("events", "No calls yet", "Verdicts that differ show here as calls come in.")),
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
