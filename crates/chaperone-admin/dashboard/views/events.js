/** @import {AuditRecord, Page} from "../types.js" */

import { get, getExact } from "../api.js";
import { fill, h, redraw, route } from "../dom.js";
import { time, title } from "../format.js";
import { icon } from "../icons.js";
import { jsonLine } from "../json.js";
import { live } from "../live.js";
import { badge, button, code, empty, heading, select } from "../parts.js";
import { CONTROLS, outcomeBadge, outcomeOf } from "../verdict.js";
import { openEvent } from "./event.js";
import { fleet } from "./nodes.js";

const PAGE = 100;
const MAX_ROWS = 1000;
const TYPING_MS = 250;

/** @param {Page} page */
export async function events(page) {
  // The log is worth showing even while the store, which knows the agents, is down.
  const { agents } = await get("admin/agents").catch(() => ({ agents: [] }));
  const controls = filters(page.query, agents.map((/** @type {any} */ own) => own.agent_id));
  if ((await fleet().catch(() => [])).length) {
    const scopes = select([["", "All nodes"], ["log", "This node's log"]],
      page.query.get("scope"));
    controls.scope = Object.assign(scopes, { ariaLabel: "Nodes" });
  }
  const isOfFleet = () => controls.scope?.value === "" && !controls.kind.value;
  const [rows, footer] = [h("div", "rows"), h("div")];
  const chosen = () => Object.fromEntries(
    Object.entries(controls).map(([name, control]) => [name, control.value]));
  /** What the rows show: the search, and the stretch of the log that it has covered. */
  let shown = { search: "", newest: 0, before: /** @type {number | null} */ (null) };
  let isPaused = false;

  /** @type {(bounds: {before?: number | null, after?: number}) => Promise<any>} */
  const search = async (bounds) => {
    const { kind, outcome, ...others } = chosen();
    /** @type {Record<string, string>} */
    const rest = { ...others, ...(outcome === "shadowed" ? { shadow: "true" } : { outcome }) };
    delete rest.scope;
    if (isOfFleet()) {
      const { events } = await getExact("events", { ...rest, limit: PAGE });
      return { records: events, next_before: null };
    }
    return getExact("admin/history", { ...rest, kind: kind || "decision", ...bounds, limit: PAGE });
  };
  const drawFooter = () => redraw(footer, [shown.before, shown.search, rows.hasChildNodes()], () =>
    shown.before
      ? h("div", "actions middle", button("", "Search further back", older))
      : !rows.hasChildNodes() && nothing(Object.values(chosen()).some(Boolean), isOfFleet()));
  const older = async () => {
    const asked = shown;
    const { records, next_before } = await search({ before: shown.before });
    if (asked !== shown) return;
    rows.append(...records.map(row));
    shown.before = next_before;
    drawFooter();
  };
  const refresh = page.every(5000, async () => {
    const wanted = JSON.stringify(chosen());
    const isSame = wanted === shown.search;
    // Rows must not move from under the pointer.
    if (isSame && (isPaused || rows.matches(":hover") && matchMedia("(hover)").matches)) return;
    const { records, next_before } = await search({ after: isSame ? shown.newest : 0 });
    if (isSame && !next_before && !isOfFleet()) {
      rows.prepend(...records.map(row));
      shown.newest = records[0]?.seq ?? shown.newest;
      trim();
    } else if (!isSame || records.length) {
      fill(rows, records.map(row));
      shown = { search: wanted, newest: records[0]?.seq ?? 0, before: next_before };
    }
    drawFooter();
  });
  const trim = () => {
    if (rows.children.length <= MAX_ROWS) return;
    [...rows.children].slice(MAX_ROWS).forEach((row) => row.remove());
    shown.before = Number(rows.lastElementChild?.getAttribute("data-key"));
  };
  live.addEventListener("decisions", () => document.hidden || refresh(), { signal: page.signal });

  let typing = 0;
  const oninput = () => {
    history.replaceState(null, "", route("events", chosen()));
    clearTimeout(typing);
    typing = setTimeout(refresh, TYPING_MS);
  };
  const pause = button("", "Pause", () => {
    isPaused = !isPaused;
    fill(pause, isPaused ? "Resume" : "Pause");
    refresh();
  });
  page.root.append(
    heading("Events", "Each decision as it is made, and the audit log behind it", pause),
    h("div", { class: "filters", role: "search", oninput }, Object.values(controls)),
    h("div", "card flush", rows, footer));
}

/** @type {(query: URLSearchParams, agents: string[]) => Record<string, any>} */
function filters(query, agents) {
  /** @type {(name: string, all: string, choices: [string, string][]) => HTMLSelectElement} */
  const choice = (name, all, choices) =>
    Object.assign(select([["", all], ...choices], query.get(name)), { ariaLabel: title(name) });
  /** @type {(ids: string[]) => [string, string][]} */
  const titled = (ids) => ids.map((id) => [id, title(id)]);
  const names = new Set([...agents, "unknown", query.get("agent_id") || "unknown"]);
  const label = "Search operations, reasons, ids";
  return {
    q: h("input", {
      type: "search", placeholder: label, "aria-label": label, maxlength: 64, value: query.get("q"),
    }),
    outcome: choice("outcome", "Any outcome", titled(["allowed", "shadowed", "held", "refused"])),
    agent_id: choice("agent_id", "Any agent", [...names].map((name) => [name, name])),
    blocked_by: choice("blocked_by", "Any control",
      titled([...Object.keys(CONTROLS), "unavailable"])),
    kind: choice("kind", "Decisions", [["admin", "Changes"], ["alert", "Alerts"]]),
  };
}

/** @param {AuditRecord} record */
function row(record) {
  const { seq, kind, agent_id, endpoint, reason, allowed, params, action, alert, by, why } = record;
  const isDecision = kind === "decision";
  const told = reason ?? [`by ${by}`, why && `: ${why}`];
  const { shadow, flagged } = record;
  const objection = shadow ? `Would be ${shadow.outcome}: ${shadow.reason}` : flagged;
  const detail = allowed ? objection ?? (params !== "null" && jsonLine(params)) : told;
  const attributes = { class: "row event", "data-key": seq, onclick: () => openEvent(record) };
  return h("button", attributes,
    time(record.timestamp),
    isDecision ? verdictBadge(record) : badge("", alert ? "Alert" : "Change"),
    h("span", "who", agent_id),
    code(endpoint ?? action ?? alert),
    h("span", "detail", detail));
}

/** @param {AuditRecord} record */
function verdictBadge(record) {
  const isFlagged = record.allowed && record.flagged && !record.shadow;
  return isFlagged ? badge("held", icon("alert"), "Flagged") : outcomeBadge(outcomeOf(record));
}

/** @type {(isFiltered: boolean, isOfFleet: boolean) => HTMLElement} */
function nothing(isFiltered, isOfFleet) {
  const searched = isOfFleet
    ? "The latest 1,000 decisions were"
    : "The whole of this node's audit log was";
  return isFiltered
    ? empty("events", "Nothing matches", `${searched} searched. `,
      h("a", { href: "#/events" }, "Clear the filters"))
    : empty("events", "No events yet", "The first call through the proxy shows here at once.");
}
