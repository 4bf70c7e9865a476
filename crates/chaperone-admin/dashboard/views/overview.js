/** @import {Child} from "../dom.js" */
/** @import {Agent, AuditRecord, Overview, Page, Percentiles} from "../types.js" */

import { get } from "../api.js";
import { chart } from "../charts.js";
import { h, redraw, route } from "../dom.js";
import { count, dollars, duration, short, time, title, whole } from "../format.js";
import { icon } from "../icons.js";
import { badge, budgetMeter, card, code, empty, heading, meter, tabs, tile } from "../parts.js";
import { fleet, nodesPanel, nodesWarning } from "./nodes.js";
import { sinksPanel, sinksWarning } from "./sinks.js";

/** In seconds. @type {Record<string, number>} */
const RANGES = { "1m": 60, "5m": 300, "15m": 900, "1h": 3600, "24h": 86_400 };
const MAX_ROWS = 6;

/** @param {Page} page */
export async function overview(page) {
  const asked = Object.keys(RANGES).find((name) => name === page.query.get("range"));
  const range = asked ?? ((await get("health")).uptime_seconds < 150 ? "1m" : "5m");
  const ranges = tabs("Period", Object.keys(RANGES).map((name) =>
    [name, route("overview", { range: name }), name === range]));
  const [waiting, drift, outage, traffic] = [h("div"), h("div"), h("div"), h("div", "stack")];
  const [nodes, copies] = [h("div"), h("div")];
  const [controls, refused, spend, anomalies] = [h("div"), h("div"), h("div"), h("div")];
  page.root.append(
    heading("Overview", "What the agents are doing", ranges),
    waiting, drift, outage,
    traffic,
    h("div", "pairs", card("Refusals by control", controls), card("Most refused agents", refused),
      card("Spend against budgets", spend), card("Anomalies and alerts", anomalies)),
    nodes, copies);

  page.every(2000, async () => {
    /** @type {Overview} */
    const now = await get("admin/overview", { range });
    const { blocks_by_control: byControl, refused_by_agent: byAgent, total } = now;
    if (!traffic.querySelector("svg:hover")) {
      redraw(traffic, now, () => [figures(now), total.decision_us ? charts(now) : noCalls()]);
    }
    redraw(controls, byControl, () => ranking(byControl, "blocked_by", title));
    redraw(refused, byAgent, () => ranking(byAgent, "agent_id", String));
    const all = await fleet();
    redraw(drift, all, () => nodesWarning(all));
    redraw(nodes, all, () => nodesPanel(all));
  });
  page.every(5000, async () => {
    const since = new Date(Date.now() - 1000 * RANGES[range]).toISOString();
    const [{ agents }, found, { total }, { sinks }] = await Promise.all([
      get("admin/agents"),
      get("admin/history", { kind: "alert", since, limit: MAX_ROWS }),
      get("admin/approvals", { status: "pending", limit: 1 }),
      get("admin/sinks"),
    ]);
    redraw(outage, sinks, () => sinksWarning(sinks));
    redraw(copies, sinks, () => sinksPanel(sinks));
    redraw(waiting, total, () => total > 0 && h("a", { class: "notice held", href: "#/approvals" },
      icon("pause"), h("strong", {}, `${count(total, "call")} waiting for a person`),
      h("span", "more", "Review", icon("arrow"))));
    redraw(spend, agents, () => spending(agents));
    const isWhole = found.next_before === null;
    redraw(anomalies, [found.records, isWhole], () => alerts(found.records, isWhole));
  });
}

/** @param {Overview} now */
function figures({ total }) {
  const { allowed, blocked, block_rate, calls_per_second, decision_us, call_us } = total;
  /** @type {(name: string, times: Percentiles | null) => HTMLElement} */
  const timing = (name, times) => times
    ? tile(name, duration(times.p50), `p95 ${duration(times.p95)}`, `p99 ${duration(times.p99)}`)
    : tile(name, "–", "No calls");
  return h("div", "tiles",
    tile("Calls a second", short(calls_per_second), count(allowed + blocked, "call")),
    tile("Block rate", block_rate === null ? "–" : `${short(block_rate)}%`,
      `${whole(blocked)} refused or held`),
    timing("Median decision", decision_us),
    timing("Median whole call", call_us));
}

/** @param {Overview} now */
function charts({ points }) {
  const times = points.map((point) => point.at);
  /** @param {"allowed" | "blocked"} kind */
  const rate = (kind) => points.map((point) =>
    (point.calls_per_second * point[kind]) / (point.allowed + point.blocked || 1));
  /** @type {(name: keyof Percentiles, tone: string) => import("../charts.js").Series} */
  const timing = (name, tone) =>
    ({ name, tone, values: points.map((point) => point.decision_us?.[name] ?? null) });
  /** @param {Omit<import("../charts.js").Chart, "times">} spec */
  const plot = (spec) => card(spec.name, chart({ ...spec, times }));
  return [
    plot({ name: "Calls a second", show: short, stacked: true, series: [
      { name: "Allowed", tone: "accent", values: rate("allowed") },
      { name: "Refused or held", tone: "refused", values: rate("blocked") },
    ] }),
    h("div", "pairs",
      plot({ name: "Block rate", show: (share) => `${short(share)}%`, series: [
        { name: "Refused or held", tone: "refused", values: points.map((own) => own.block_rate) },
      ] }),
      plot({ name: "Time to decide", show: duration, series: [
        timing("p99", "held"), timing("p95", "second"), timing("p50", "accent"),
      ] })),
  ];
}

function noCalls() {
  return h("div", "card", empty("events", "No calls in this period",
    "Give an agent a key with ", code("chaperone key issue"), " and point its base URL at the ",
    "proxy, or ", h("a", { href: "#/playground" }, "try a call in the playground"), "."));
}

/** @type {(by: Record<string, number>, filter: string, name: (id: string) => string) => Child} */
function ranking(by, filter, name) {
  const rows = Object.entries(by).sort(([, a], [, b]) => b - a).slice(0, MAX_ROWS);
  if (!rows.length) return empty("check", "Nothing refused", "No call was stopped in this period.");
  return rows.map(([id, times]) => {
    const link = h("a", { href: route("events", { [filter]: id }) }, name(id));
    return meter(link, whole(times), times / rows[0][1], "refused");
  });
}

/** The budgets that are nearest to their limits, then spend that no budget limits. */
function spending(/** @type {Agent[]} */ agents) {
  const budgets = agents.flatMap(({ agent_id, budgets }) => budgets.map((budget) =>
    ({ agent_id, budget, share: Number(budget.used) / Number(budget.limit) })));
  const rows = budgets.sort((a, b) => b.share - a.share).slice(0, MAX_ROWS)
    .map(({ agent_id, budget }) => budgetMeter(agent_id, budget));
  for (const { agent_id, spent, budgets } of agents) {
    if (!spent || budgets.length || rows.length >= MAX_ROWS) continue;
    rows.push(meter(agent_id, `${dollars(spent.cost_usd)} since the start, no budget`, 0));
  }
  return rows.length ? rows : empty("agents", "No budgets",
    "Give an agent ", code("budget: {usd: 5/1d}"), " to cap what it spends.");
}

/** @type {(records: AuditRecord[], isWhole: boolean) => HTMLElement} */
function alerts(records, isWhole) {
  if (!records.length && !isWhole) {
    return empty("events", "None in the latest records", "The period is too busy to read at once. ",
      h("a", { href: route("events", { kind: "alert" }) }, "Search further back"));
  }
  if (!records.length) {
    return empty("check", "Nothing unusual", "Injections, anomalies and alerts show here.");
  }
  return h("ul", "alerts", records.map(({ alert, agent_id, reason, timestamp }) => h("li", {},
    badge("held", title(alert ?? "alert")),
    h("a", { href: route("events", agent_id ? { agent_id } : { kind: "alert" }) },
      agent_id ?? "All agents"),
    time(timestamp),
    h("small", "muted", reason))));
}
