// A person's answer to a held call, wherever the call is shown.

/** @import {Approval, Page} from "./types.js" */

import { change } from "./api.js";
import { h } from "./dom.js";
import { time, title } from "./format.js";
import { icon } from "./icons.js";
import { badge, button, notice, toast } from "./parts.js";

const TONES = { pending: "held", approved: "allowed", used: "allowed", denied: "refused" };

/** @param {Approval} approval */
export function statusBadge({ status }) {
  return badge(status === "expired" ? "" : TONES[status], title(status));
}

/** Two letters can look alike, and a spelt-out character is easy to pass over. */
export function lookalikeWarning(/** @type {Approval} */ { params }) {
  const isPlain = !/[^ -~]|\\u[0-9a-f]{4}/i.test(params.replaceAll("\\\\", ""));
  return isPlain ? null : notice("held", "These params hold characters beyond plain ASCII. ",
    "Those that do not show are spelt out; others may look like letters that they are not.");
}

/**
 * @param {Approval} approval
 * @param {Page} page
 */
export function decision(approval, page) {
  const { id, status, decided_by, decision_reason, operation } = approval;
  if (status !== "pending") {
    const told = {
      approved: `${decided_by} approved it. It goes through once, when the agent repeats it.`,
      used: `${decided_by} approved it, and the call has gone through.`,
      denied: `${decided_by} denied it.`,
      expired: "It has expired. If the agent repeats the call, it will ask again.",
    };
    const why = decision_reason && h("q", {}, decision_reason);
    return h("p", "decision", statusBadge(approval), h("span", {}, told[status], " ", why));
  }
  if (!page.may("approver")) {
    return h("p", "decision muted", "An approver can answer until ", time(approval.expires_at));
  }
  const label = "Note for the audit log (optional)";
  const note = h("input", { placeholder: label, "aria-label": label, maxlength: 1000 });
  /** @type {(verb: string, done: string) => () => Promise<void>} */
  const answer = (verb, done) => async () => {
    const path = `admin/approvals/${encodeURIComponent(id)}/${verb}`;
    await change("POST", path, { reason: note.value || null });
    toast(`${done} ${operation}`);
  };
  return h("div", "decision", note,
    button("danger", [icon("cross"), "Deny"], answer("deny", "Denied"), `deny ${id}`),
    button("", [icon("check"), "Approve once"], answer("approve", "Approved"), `approve ${id}`));
}
