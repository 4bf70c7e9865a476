/** @import {Agent, Key, Page} from "../types.js" */

import { change, get } from "../api.js";
import { h, redraw, route } from "../dom.js";
import { dollars, short, time } from "../format.js";
import { icon } from "../icons.js";
import {
  badge, budgetMeter, button, code, confirm, dialog, empty, field, heading, notice, ruleLink, toast,
} from "../parts.js";

const ALL = "*";
const MAX_SHOWN = 60;

/** @param {Page} page */
export function agents(page) {
  const [banner, cards] = [h("div"), h("div", "pairs")];
  const label = "Find an agent";
  const search = h("input", {
    type: "search", placeholder: label, "aria-label": label, oninput: () => refresh(),
  });
  page.root.append(
    heading("Agents", "What each may do, its keys and its spend", search,
      page.may("admin") && button("", "New agent", addUser),
      page.may("approver") && button("danger", [icon("freeze"), "Freeze all"], () => freeze(ALL))),
    banner, cards);
  const refresh = page.every(5000, async () => {
    /** @type {[{agents: Agent[], all_frozen: boolean}, {keys: Key[]}]} */
    const [{ agents, all_frozen }, { keys }] =
      await Promise.all([get("admin/agents"), get("admin/keys")]);
    const wanted = search.value.toLowerCase();
    const found = agents.filter(({ agent_id }) => agent_id.toLowerCase().includes(wanted));
    redraw(banner, [all_frozen, found.length], () => [
      all_frozen && notice("refused", h("strong", {}, "Every agent is frozen. "),
        page.may("admin") && button("", "Unfreeze all", () => unfreeze(ALL))),
      found.length > MAX_SHOWN && h("p", "muted", `The first ${MAX_SHOWN} of ${found.length}`),
      !found.length && h("div", "card", empty("agents", "No agents", wanted
        ? "None has that in its name."
        : ["Describe one under ", code("agents:"), " in a policy file."])),
    ]);
    redraw(cards, [found, keys], () => found.slice(0, MAX_SHOWN).map((agent) =>
      agentCard(agent, keys.filter((key) => key.agent_id === agent.agent_id), page)));
  });
}

/** @type {(agent: Agent, keys: Key[], page: Page) => HTMLElement} */
function agentCard(agent, keys, page) {
  const { agent_id: id, owner, user, roles, grants, rates, budgets, spent, freeze: frozen } = agent;
  /** @type {(name: string, ...content: import("../dom.js").Child[]) => HTMLElement} */
  const part = (name, ...content) => h("div", "part", h("h3", {}, name), h("div", {}, ...content));
  const about = [user && `Made by ${user.created_by}`, owner, ...roles.map((own) => `role ${own}`)];
  const toggle = frozen
    ? frozen.agent === id && page.may("admin") && button("", "Unfreeze", () => unfreeze(id), id)
    : page.may("approver") && button("", [icon("freeze"), "Freeze"], () => freeze(id), id);
  return h("section", { class: "card agent", "aria-label": id },
    h("header", {},
      h("div", {},
        h("h2", {}, id, frozen ? badge("refused", "Frozen") : badge("allowed", "Active")),
        h("small", "muted", about.filter(Boolean).join(" · "))),
      toggle),
    frozen && notice("refused", `Frozen by ${frozen.by} at `, time(frozen.at),
      frozen.reason && `: ${frozen.reason}`),
    part("Grants", grants.length ? h("div", "actions", grants.map(grantChip))
      : h("span", "muted", "None, so every call is refused")),
    rates.length > 0 && part("Rate", rates.join(", ")),
    part("Spend", budgets.map((budget) => budgetMeter("Budget", budget)), h("span", "muted", spent
      ? [dollars(spent.cost_usd), spent.tokens > 0 && ` and ${short(spent.tokens)} tokens`,
        " since the start"]
      : "Nothing since the start")),
    part("Keys",
      agent.written_keys.map(({ source }) => h("div", "key", "Written at ", ruleLink(source))),
      keys.map((key) => keyRow(key, page)),
      !keys.length && !agent.written_keys.length && h("span", "muted", "None yet")),
    h("footer", "actions",
      h("a", { href: route("events", { agent_id: id }) }, "Events"),
      h("a", { href: route("sessions", { agent_id: id }) }, "Sessions"),
      h("a", { href: route("playground", { agent_id: id }) }, "Try a call"),
      page.may("admin") && button("small", "Issue a key", () => issueKey(id), `issue ${id}`),
      page.may("admin") && user && button("small", "Remove", () => remove(id), `remove ${id}`)));
}

/** @param {Agent["grants"][number]} grant */
function grantChip({ operation, guarded, source }) {
  return h("a", { class: "chip", href: route("policy", source) }, code(operation),
    guarded.length > 0 && h("small", "muted", `guards ${guarded.join(", ")}`));
}

/** @type {(key: Key, page: Page) => HTMLElement} */
function keyRow({ key_id, created_at, expires_at }, page) {
  const revoke = () => confirm(`Revoke ${key_id}?`, "danger solid", "Revoke",
    h("p", {}, "It stops working at once, and cannot be restored."),
    () => change("DELETE", `admin/keys/${encodeURIComponent(key_id)}`));
  const when = expires_at ? ["until ", time(expires_at)] : ["issued ", time(created_at)];
  return h("div", "key", code(key_id), h("small", "muted", when),
    page.may("admin") && button("small plain", "Revoke", revoke, key_id));
}

/** @type {(id: string, action: string) => string} */
function pathOf(id, action) {
  return id === ALL ? `admin/${action}` : `admin/agents/${encodeURIComponent(id)}/${action}`;
}

/** @param {string} id */
export function freeze(id) {
  const [whom, reason] = [id === ALL ? "every agent" : id, h("input", { maxlength: 1000 })];
  confirm(`Freeze ${whom}?`, "danger solid", "Freeze", [
    h("p", {}, "Calls in flight are cut off, and new ones refused, until an admin unfreezes it."),
    field("Reason, for the audit log", reason),
  ], async () => {
    await change("POST", pathOf(id, "freeze"), { reason: reason.value });
    toast(`Froze ${whom}`);
  });
}

/** @param {string} id */
function unfreeze(id) {
  return change("POST", pathOf(id, "unfreeze"));
}

/** @param {string} id */
async function issueKey(id) {
  showKey(id, (await change("POST", pathOf(id, "keys"))).key);
}

/** @type {(id: string, key: string) => void} */
function showKey(id, key) {
  const shown = h("input", { class: "mono", readonly: true, "aria-label": "The key" });
  shown.value = key;
  dialog("modal", `A key for ${id}`, h("div", "stack",
    h("p", {}, "Copy it now. Only its hash is kept, so it cannot be shown again."), shown));
  shown.focus();
  shown.select();
}

async function addUser() {
  /** @type {{roles: string[]}} */
  const { roles } = await get("admin/policy");
  const name = h("input", { required: true, maxlength: 128 });
  const [rate, tokens, usd] = ["100/1m", "9000/1h", "5/1d"].map((placeholder) =>
    h("input", { class: "mono", placeholder }));
  const boxes = roles.map((role) => h("input", { type: "checkbox", value: role }));
  confirm("New agent", "primary", "Create", [
    field("Name", name),
    h("fieldset", "actions", h("legend", {}, "Roles"),
      boxes.map((box) => h("label", "chip", box, box.value)),
      !roles.length && h("span", "muted", "The policy has none, so it would get no grants.")),
    h("fieldset", "limits", h("legend", {}, "Limits, each optional"),
      field("Calls", rate), field("Tokens", tokens), field("US dollars", usd)),
  ], async () => {
    const chosen = boxes.filter((box) => box.checked).map((box) => box.value);
    const typed = (/** @type {HTMLInputElement} */ input) => input.value.trim() || undefined;
    const budget = typed(tokens) || typed(usd) ? { tokens: typed(tokens), usd: typed(usd) } : null;
    const body = { name: name.value, roles: chosen, rate: typed(rate), budget };
    const user = await change("POST", "admin/users", body);
    // After this dialog has closed and given the focus back.
    setTimeout(() => showKey(user.user_id, user.api_key));
  });
}

/** @param {string} id */
function remove(id) {
  confirm(`Remove ${id}?`, "danger solid", "Remove",
    h("p", {}, "Its keys stop working at once. Its records stay in the audit log."),
    () => change("DELETE", `admin/users/${encodeURIComponent(id)}`));
}
