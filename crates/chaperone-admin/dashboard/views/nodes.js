// The nodes that share a Redis. A node that is alone shows none of this.

/** @import {FleetNode} from "../types.js" */

import { get } from "../api.js";
import { h } from "../dom.js";
import { count, time, title } from "../format.js";
import { badge, code, notice } from "../parts.js";

const TONES = { running: "allowed", silent: "held", stopped: "" };

/** Empty for a node that is alone. @returns {Promise<FleetNode[]>} */
export async function fleet() {
  const { nodes } = await get("admin/nodes");
  return nodes.length > 1 ? nodes : [];
}

/** @param {FleetNode[]} nodes */
export function nodesWarning(nodes) {
  const running = nodes.filter(({ status }) => status === "running");
  const policies = new Set(running.map((node) => node.policy_version)).size;
  return policies > 1 && notice("held",
    h("strong", {}, `The running nodes have ${policies} different policies.`),
    " A call's verdict may depend on the node that it reaches.");
}

/** @param {FleetNode[]} nodes The one that serves this page comes first. */
export function nodesPanel(nodes) {
  if (!nodes.length) return null;
  /** @type {(node: FleetNode, place: number) => HTMLElement} */
  const row = (node, place) => h("div", "row node",
    h("span", "who", node.node, place === 0 && h("small", "muted", " this node")),
    badge(TONES[node.status], title(node.status)),
    h("span", {}, "Policy ", code(node.policy_version), " ",
      node.reload_failed && badge("refused", "Reload failed")),
    h("span", "detail", `Version ${node.version} · ${count(node.total_requests, "call")} · `,
      node.status === "running" ? "since " : "seen ",
      time(node.status === "running" ? node.started_at : node.seen_at)));
  return h("section", "card flush fleet", h("h2", {}, "Nodes"), nodes.map(row));
}
