// The inbox. The open call never changes by itself, so nobody approves one that they did not read.

/** @import {Approval, Page} from "../types.js" */

import { getExact } from "../api.js";
import { decision, lookalikeWarning, statusBadge } from "../decide.js";
import { h, redraw, route } from "../dom.js";
import { time, title, whole } from "../format.js";
import { icon } from "../icons.js";
import { jsonBlock } from "../json.js";
import { code, empty, facts, heading, notice, sessionRoute } from "../parts.js";

const MAX_LISTED = 50;

/** @param {Page} page */
export function approvals(page) {
  let open = page.query.get("id");
  const [list, detail, nothing] = [h("div", "card flush rows"), h("div", "card stack"), h("div")];
  const inbox = h("div", { class: "inbox", hidden: true }, list, detail);
  page.root.append(
    heading("Approvals", "Calls that wait for a person. A yes lets that exact call through, once."),
    inbox, nothing);
  page.every(2000, async () => {
    /** @type {{approvals: Approval[], total: number}} */
    const { approvals, total } = await getExact("admin/approvals", { limit: MAX_LISTED });
    open ??= approvals[0]?.id ?? null;
    inbox.hidden = !open;
    redraw(nothing, open, () => !open && h("div", "card", empty("approvals", "Nothing is waiting",
      "A call comes here when an operation's ", code("approval"), " rule asks for a person, or ",
      "when one of its values came from untrusted text.")));
    if (!open) return;
    redraw(list, [approvals, open], () => [
      approvals.map((approval) => row(approval, approval.id === open)),
      total > MAX_LISTED && h("p", "row muted", `and ${whole(total - MAX_LISTED)} older ones`),
    ]);
    const listed = approvals.find(({ id }) => id === open);
    const approval = listed ?? await getExact(`admin/approvals/${encodeURIComponent(open)}`);
    redraw(detail, approval, () => exactCall(approval, page));
  });
}

/** @type {(approval: Approval, isOpen: boolean) => HTMLElement} */
function row(approval, isOpen) {
  const href = route("approvals", { id: approval.id });
  return h("a", { class: "row approval", href, "aria-current": isOpen && "true" },
    code(approval.operation), statusBadge(approval),
    h("span", "muted", approval.agent_id), time(approval.created_at));
}

/**
 * @param {Approval} approval
 * @param {Page} page
 */
function exactCall(approval, page) {
  const { agent_id, operation, method, params, held_by, reason, untraced } = approval;
  const way = untraced.length ? "See where the value came from" : "See the session";
  return [
    h("h2", "asks", `${agent_id} asks to call `, code(operation)),
    notice("held", h("strong", {}, title(held_by), ": "), reason,
      h("a", { class: "more", href: sessionRoute(approval) }, way, icon("arrow"))),
    h("section", {}, h("h3", {}, approval.redacted ? "The call" : "The exact call",
      method && h("span", "method", method)),
      jsonBlock(params, untraced.map(({ field }) => field))),
    approval.redacted && h("small", "muted", "Only an approver or an admin sees the values."),
    lookalikeWarning(approval),
    facts({
      Owner: approval.owner,
      "For user": approval.user,
      Asked: time(approval.created_at),
      Expires: time(approval.expires_at),
      Session: approval.session,
      Approval: code(approval.id),
    }),
    decision(approval, page),
  ];
}
