// A talk with the reference agent, with the verdict on each call that it makes.

/** @import {Page, Verdict} from "../types.js" */

import { Failure, change, get } from "../api.js";
import { fill, h } from "../dom.js";
import { message } from "../format.js";
import { icon } from "../icons.js";
import { jsonLine } from "../json.js";
import { code, empty, field, notice, sessionRoute } from "../parts.js";
import { outcomeBadge, outcomeOf } from "../verdict.js";

/**
 * @typedef {{function: string, arguments: unknown, security_result?: Verdict}} ToolCall
 * @typedef {{agent_response: string, tool_calls: ToolCall[], session_id: string}} Answer
 */

/**
 * @param {HTMLSelectElement} agent
 * @param {Page} page
 */
export async function chat(agent, page) {
  const offered = await get("admin/agent/tools").catch((error) => {
    if (error instanceof Failure && error.status === 404) return null;
    throw error;
  });
  if (!offered) {
    return h("div", "card", empty("agents", "No reference agent is running",
      code("chaperone demo"), " starts one. Trying a call works without it."));
  }
  /** @type {{tools: {name: string}[], agents: string[], model: string}} */
  const { tools, agents, model } = offered;
  [...agent.options].filter(({ value }) => !agents.includes(value)).forEach((own) => own.remove());
  // An approval holds for one session, so each agent stays in its own.
  /** @type {Map<string, string>} */
  const sessions = new Map();
  const talk = h("div", { class: "card stack talk", role: "log" }, empty("playground",
    "Ask for something", "Each call that the agent makes shows here with its verdict."));
  const prompt = h("textarea", {
    rows: 4, required: true, placeholder: "Read ticket 8 and deal with it",
  });
  const send = h("button", { class: "primary", disabled: !page.may("admin") }, "Send");
  const onsubmit = async (/** @type {Event} */ event) => {
    event.preventDefault();
    const agent_id = agent.value;
    const asked = { prompt: prompt.value, agent_id, session_id: sessions.get(agent_id) };
    const reply = h("div", "stack", h("p", "muted", `${agent_id} is working…`));
    talk.querySelector(".empty")?.remove();
    talk.append(h("div", "said", paragraphs(asked.prompt)), reply);
    send.disabled = true;
    try {
      /** @type {Answer} */
      const answer = await change("POST", "admin/agent/prompt", asked);
      const href = sessionRoute({ agent_id, session: answer.session_id });
      sessions.set(agent_id, answer.session_id);
      fill(reply, answered(answer), h("a", { class: "more", href, target: "_blank" },
        "See the session", icon("arrow")));
      prompt.value = "";
    } catch (error) {
      fill(reply, notice("refused", message(error)));
    }
    send.disabled = false;
    reply.scrollIntoView({ block: "nearest" });
  };
  return h("div", "pairs top", h("form", { class: "card stack", onsubmit },
    field("Agent", agent, ["On the model ", code(model)]),
    field("Prompt", prompt, !page.may("admin") && "Its calls are real, so only an admin may ask"),
    h("div", "actions", h("small", "muted", "Its tools"),
      tools.map((tool) => h("span", "chip", code(tool.name)))),
    send), talk);
}

/** @param {Answer} answer */
function answered({ agent_response, tool_calls }) {
  const calls = tool_calls.map(({ function: name, arguments: sent, security_result: verdict }) =>
    h("div", "tool-call",
      h("div", "actions", code(name),
        verdict && outcomeBadge(outcomeOf({ ...verdict, held: Boolean(verdict.approval) }))),
      jsonLine(JSON.stringify(sent ?? {})),
      verdict?.allowed === false && h("small", "muted", verdict.reason)));
  return [calls, paragraphs(agent_response ?? "")];
}

/** @param {string} text */
function paragraphs(text) {
  return text.split(/\n+/).map((line) => h("p", {}, line));
}
