// Signs in, and shows the view that the address names.

/** @import {Operator, Page} from "./types.js" */

import { get, news, signInWithCode, token } from "./api.js";
import { fill, h } from "./dom.js";
import { message } from "./format.js";
import { listen } from "./live.js";
import { notice } from "./parts.js";
import { showShadow } from "./shadow.js";
import { restoreTheme, shell } from "./shell.js";
import { signInPage } from "./sign-in.js";
import { agents } from "./views/agents.js";
import { approvals } from "./views/approvals.js";
import { events } from "./views/events.js";
import { overview } from "./views/overview.js";
import { playground } from "./views/playground.js";
import { policy } from "./views/policy.js";
import { sessions } from "./views/sessions.js";
import { timeline } from "./views/timeline.js";

const VIEWS = new Map(Object.entries({
  overview, events, sessions, session: timeline, approvals, agents, policy, playground,
}));
const ROLES = ["viewer", "approver", "admin"];
const COUNT_EVERY_MS = 3000;

let signedIn = new AbortController();

async function start() {
  signedIn.abort();
  signedIn = new AbortController();
  let why = "";
  const code = new URLSearchParams(location.hash.slice(1)).get("code");
  if (code) {
    history.replaceState(null, "", location.pathname);
    await signInWithCode(code).catch((error) => (why = `Not signed in: ${message(error)}.`));
  }
  if (!token()) return signInPage(why, start);
  const { signal } = signedIn;
  try {
    const operator = await get("admin/me");
    if (!signal.aborted) run(operator, signal);
  } catch (error) {
    if (!signal.aborted) signInPage(message(error), start);
  }
}

/**
 * @param {Operator} operator
 * @param {AbortSignal} signal
 */
function run(operator, signal) {
  const [frame, banner] = [shell(operator), h("div", "banner")];
  let visit = new AbortController();
  const show = () => {
    visit.abort();
    visit = new AbortController();
    document.querySelectorAll("dialog").forEach((dialog) => dialog.close());
    const [path, query] = location.hash.slice(2).split(/\?(.*)/);
    const place = VIEWS.has(path) ? path : "overview";
    const [problems, root] = [h("div", { role: "alert" }), h("div", `view ${place}-view`)];
    const left = AbortSignal.any([signal, visit.signal]);
    /** @param {unknown} error */
    const report = (error) => fill(problems, error ? notice("refused", message(error)) : null);
    /** @type {Page} */
    const page = {
      root,
      query: new URLSearchParams(query),
      signal: left,
      may: (role) => ROLES.indexOf(operator.role) >= ROLES.indexOf(role),
      every: (ms, draw) => repeat(ms, left, () => draw().then(() => report(null), report)),
    };
    frame.showPlace(place === "session" ? "sessions" : place);
    frame.main.replaceChildren(banner, problems, root);
    scrollTo(0, 0);
    Promise.resolve(VIEWS.get(place)?.(page)).catch(report);
  };
  addEventListener("hashchange", () => {
    if (location.hash.startsWith("#code=")) return;
    show();
    if (!document.activeElement?.closest("aside")) frame.main.focus({ preventScroll: true });
  }, { signal });
  show();
  listen(signal, frame.showLive);
  // A failure here shows in the view, and as "Offline".
  repeat(COUNT_EVERY_MS, signal, () => countWaiting(frame.showCounts).catch(() => {}), true);
  repeat(COUNT_EVERY_MS, signal, () =>
    get("admin/policy/shadow").then((shadow) => showShadow(banner, shadow), () => {}));
}

/** @param {(pending: number, reloadFailed: boolean) => void} show */
async function countWaiting(show) {
  const waiting = get("admin/approvals", { status: "pending", limit: 1 });
  const [{ total }, health] = await Promise.all([waiting, get("health")]);
  show(total, health.reload_failed);
}

/**
 * Never runs `job` twice at once: asking meanwhile runs it once more afterwards.
 * @param {number} ms
 * @param {AbortSignal} signal
 * @param {() => Promise<unknown>} job
 */
function repeat(ms, signal, job, evenHidden = false) {
  let [isRunning, isWanted] = [false, false];
  const now = async () => {
    isWanted = true;
    if (isRunning) return;
    isRunning = true;
    while (isWanted && !signal.aborted) {
      isWanted = false;
      await job();
    }
    isRunning = false;
  };
  const timer = setInterval(() => (evenHidden || !document.hidden) && !isRunning && now(), ms);
  signal.addEventListener("abort", () => clearInterval(timer));
  news.addEventListener("change", now, { signal });
  now();
  return now;
}

restoreTheme();
news.addEventListener("token", start);
addEventListener("hashchange", () => location.hash.startsWith("#code=") && start());
start();
