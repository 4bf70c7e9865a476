// The policies that have been in force, and the way back to one.

/** @import {Page, PolicyVersion} from "../types.js" */

import { change, get } from "../api.js";
import { h, redraw } from "../dom.js";
import { count, time } from "../format.js";
import { badge, button, code, confirm, dialog, listing, toast } from "../parts.js";

const VERSIONS = "admin/policy/versions";
const CAUSES = new Map([["start", "At the start"], ["file change", "A file changed"]]);

/** @type {(place: HTMLElement, page: Page) => Promise<void>} */
export async function drawVersions(place, page) {
  /** @type {{in_force: string, versions: PolicyVersion[]}} */
  const { in_force, versions } = await get(VERSIONS);
  redraw(place, [in_force, versions], () => [
    h("div", "card flush", h("div", "rows", versions.map((own) => row(own, in_force, page)))),
    h("small", "muted", "Each policy that has been in force on this node, the latest first."),
  ]);
}

/** @type {(version: PolicyVersion, inForce: string, page: Page) => HTMLElement} */
function row({ policy_version: id, since, by, operations, agents }, inForce, page) {
  const cause = CAUSES.get(by) ?? `By ${by}`;
  const about = [cause, count(operations, "operation"), count(agents, "agent")];
  return h("div", "row version",
    code(id),
    time(since),
    h("span", "detail", about.join(" · ")),
    h("div", "actions",
      id === inForce && badge("allowed", "In force"),
      id !== inForce && [
        button("", "Compare", () => compare(id, inForce), `compare ${id}`),
        page.may("admin") && button("", "Roll back", () => rollBack(id), `roll back ${id}`),
      ],
      button("", "Show", () => show(id), `show ${id}`)));
}

/** @param {string} id */
async function show(id) {
  /** @type {{files: {file: string, lines: string[]}[]}} */
  const { files } = await get(`${VERSIONS}/${id}`);
  dialog("drawer", ["Version ", code(id)], h("div", "stack", files.map(({ file, lines }) =>
    h("section", {}, h("h3", {}, file), listing(lines, 1, 0)))));
}

/** @type {(id: string, to: string) => Promise<void>} */
async function compare(id, to) {
  /** @type {{lines: string[]}} */
  const { lines } = await get(`${VERSIONS}/${id}/diff`, { to });
  /** @param {string} line */
  const tone = (line) => (/^(@@|--- |\+\+\+ )/.test(line) ? "muted"
    : line.startsWith("+") ? "allowed" : line.startsWith("-") ? "refused" : "");
  dialog("drawer", ["What has changed since ", code(id)], lines.length
    ? h("section", {}, h("div", "listing diff", lines.map((line) => h("div", tone(line), line))))
    : h("p", "muted", "No rule differs. A key, a comment or the config may."));
}

/** @param {string} id */
function rollBack(id) {
  const warning = h("p", {}, "The policy files get the text of ", code(id), " again, and with it ",
    "the keys that stood in them then. Edits that are not in force are kept in hidden copies.");
  confirm("Roll the policy back?", "danger", "Roll back", warning, async () => {
    const { set_aside } = await change("POST", `${VERSIONS}/${id}/rollback`);
    toast(set_aside.length ? `Rolled back. Edits are in ${set_aside.join(", ")}` : "Rolled back");
  });
}
