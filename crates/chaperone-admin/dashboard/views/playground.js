/** @import {Agent, Page, Policy, Session, Verdict} from "../types.js" */

import { change, get } from "../api.js";
import { fill, h, route } from "../dom.js";
import { message } from "../format.js";
import { code, empty, field, heading, notice, ruleLink, select, tabs } from "../parts.js";
import { CONTROLS, controlList, outcomeBadge, outcomeOf } from "../verdict.js";
import { chat } from "./chat.js";

/** @param {Page} page */
export async function playground(page) {
  const isChat = page.query.get("mode") === "agent";
  const about = isChat
    ? "The reference agent's calls are real, and go through the proxy"
    : "Try a call as any agent. Nothing is sent, counted or recorded.";
  page.root.append(heading("Playground", about, tabs("Mode", [
    ["Try a call", route("playground"), !isChat],
    ["Talk to the agent", route("playground", { mode: "agent" }), isChat],
  ])));
  /** @type {[{agents: Agent[]}, Policy]} */
  const [{ agents }, policy] = await Promise.all([get("admin/agents"), get("admin/policy")]);
  if (!agents.length) {
    page.root.append(h("div", "card", empty("agents", "No agents",
      "Describe one under ", code("agents:"), " in a policy file.")));
    return;
  }
  const ids = agents.map(({ agent_id }) => agent_id);
  const agent = select(ids.map((id) => [id, id]), page.query.get("agent_id"));
  page.root.append(isChat ? await chat(agent, page) : trial(agent, agents, policy));
}

/** @type {(agent: HTMLSelectElement, agents: Agent[], policy: Policy) => HTMLElement} */
function trial(agent, agents, { operations }) {
  const operation = h("input", { class: "mono", list: "operations", required: true });
  const names = h("datalist", { id: "operations" }, operations.map(({ name }) =>
    h("option", { value: name })));
  const params = h("textarea", { class: "mono", rows: 5, spellcheck: "false" });
  const prompt = h("input", { placeholder: "Optional" });
  const session = h("select");
  const verdict = h("div", { class: "card stack", "aria-live": "polite" }, empty("playground",
    "No verdict yet", "Fill in a call to see what each control makes of it."));

  let suggested = "";
  const suggest = () => {
    const example = operations.find(({ name }) => name === operation.value)?.example;
    if (!example || params.value !== suggested) return;
    params.value = suggested = JSON.stringify(example, null, 2);
  };
  const listSessions = async () => {
    /** @type {{sessions: Session[]}} */
    const { sessions } = await get("admin/sessions", { agent_id: agent.value })
      .catch(() => ({ sessions: [] }));
    session.replaceChildren(new Option("A new session", ""),
      ...sessions.map((own) => new Option(own.session, own.session)));
  };
  operation.value = agents[agent.selectedIndex].operations[0] ?? "";
  operation.oninput = suggest;
  agent.onchange = listSessions;
  suggest();
  listSessions();

  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    try {
      const text = params.value.trim() || "{}";
      JSON.parse(text);
      const call = { agent_id: agent.value, operation: operation.value, session: session.value,
        user_prompt: prompt.value };
      // The params go as they were typed, so that no number in them is rounded.
      const body = `${JSON.stringify(call).slice(0, -1)},"params":${text}}`;
      fill(verdict, explained(await change("POST", "admin/dry-run", body)));
    } catch (error) {
      const cause = error instanceof SyntaxError ? "The params are not JSON. " : "";
      fill(verdict, notice("refused", cause, message(error)));
    }
    verdict.scrollIntoView({ block: "nearest" });
  };
  return h("div", "pairs top", h("form", { class: "card stack", onsubmit },
    field("Agent", agent),
    field("Operation", operation), names,
    field("Params", params, "Those of the path, the query and the body, as one object"),
    field("What the user asked", prompt, "It is read for an injection"),
    field("Session", session, "Values are traced against what this session has read"),
    h("button", "primary", "Check the call")), verdict);
}

/** @param {Verdict} verdict */
function explained(verdict) {
  const { security_checks: checks = {}, blocked_by, rule } = verdict;
  const outcome = outcomeOf(verdict);
  const order = Object.keys(CONTROLS);
  const end = blocked_by ? order.indexOf(blocked_by) : order.length;
  const controls = order.map((control, at) => {
    const check = checks[control];
    const idle = at > end ? "not_reached" : "not_needed";
    const said = check ? (check.passed ? "passed" : "refused") : idle;
    return { control, verdict: said, details: check?.details };
  });
  /** @type {Record<string, string>} */
  const told = {
    allowed: "The call would go through", held: "The call would wait for a person",
    refused: "The call would be refused",
  };
  return [
    h("h2", "asks", told[outcome], outcomeBadge(outcome)),
    blocked_by === "unavailable" && notice("refused", verdict.reason),
    controlList(controls, outcome),
    rule?.file ? h("p", "muted", verdict.allowed ? "Granted at " : "Decided at ", ruleLink(rule))
      : null,
    h("small", "muted", "Outside services, such as moderation and the judge, are not asked, ",
      "so they may still stop the real call."),
  ];
}
