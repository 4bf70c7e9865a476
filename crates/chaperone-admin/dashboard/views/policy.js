/** @import {Page, Policy} from "../types.js" */

import { change, get } from "../api.js";
import { h, redraw, route } from "../dom.js";
import { count, time } from "../format.js";
import { button, code, empty, heading, listing, notice, tabs, toast } from "../parts.js";
import { drawCandidate } from "./candidate.js";
import { drawVersions } from "./versions.js";

const PARTS = { "": "In force", history: "History", candidate: "Candidate" };

/** @param {Page} page */
export function policy(page) {
  const [about, problems, files] = [h("span"), h("div", "stack"), h("div", "stack")];
  const reload = async () => {
    await change("POST", "admin/reload");
    toast("Reloaded");
  };
  const shown = page.query.get("show") ?? "";
  const parts = tabs("Policies", Object.entries(PARTS).map(([show, name]) =>
    [name, route("policy", { show }), show === shown]));
  page.root.append(
    heading("Policy", about, parts, page.may("admin") && button("", "Reload from disk", reload)),
    problems, files);
  page.every(5000, async () => {
    /** @type {Policy} */
    const all = await get("admin/policy");
    const { policy_version, operations, warnings, last_reload: last } = all;
    const isFirst = !files.hasChildNodes();
    redraw(about, [policy_version, last], () => [
      "Version ", code(policy_version), " is in force, with ",
      count(operations.length, "operation"),
      last?.reloaded && [". Reloaded at ", time(last.at)],
    ]);
    redraw(problems, [warnings, last], () => [
      last?.reloaded === false && notice("refused",
        h("strong", {}, "The reload at ", time(last.at), " failed. The old policy stays in force."),
        lines(last.errors)),
      last?.restart_needed.length ? notice("held",
        `These changes wait for a restart: ${last.restart_needed.join(", ")}`) : null,
      !shown && warnings.length > 0 && notice("held",
        h("details", { open: page.query.has("warnings") },
          h("summary", {}, count(warnings.length, "warning")),
          h("ul", {}, warnings.map(warning)))),
    ]);
    if (shown === "history") return drawVersions(files, page);
    if (shown === "candidate") return drawCandidate(files);
    redraw(files, policy_version, () => source(all.files, page.query));
    if (isFirst) files.querySelector(".marked")?.scrollIntoView({ block: "center" });
  });
}

/** @param {string[]} texts */
function lines(texts) {
  return h("ul", "mono", texts.map((text) => h("li", {}, text)));
}

/** With a link to the line that it begins with. @param {string} text */
function warning(text) {
  const [, file, line, rest = text] = text.match(/^(.+?):(\d+): (.*)/s) ?? [];
  const href = route("policy", { file, line, warnings: "open" });
  return h("li", {},
    file && [h("a", { class: "mono", href }, `${file}:${line}`), " "],
    rest.split("`").map((part, at) => (at % 2 ? code(part) : part)));
}

/**
 * @param {Policy["files"]} files
 * @param {URLSearchParams} query
 */
function source(files, query) {
  const asked = files.find(({ file }) => file === query.get("file"));
  const open = asked ?? files[0];
  if (!open) {
    return h("div", "card", empty("policy", "The policy is empty", "So every call is refused. ",
      "Add a YAML file to the policy folder, and it loads as you save."));
  }
  return [
    tabs("Files", files.map(({ file }) => [file, route("policy", { file }), file === open.file])),
    h("div", "card flush", listing(open.lines, 1, asked ? Number(query.get("line")) : 0)),
    h("small", "muted", "Keys, secrets and comments are left out, and variables are not filled."),
  ];
}
