// How far each copy of the audit log has got. A proxy without sinks shows none of this.

/** @import {Sink} from "../types.js" */

import { h } from "../dom.js";
import { count, time } from "../format.js";
import { badge, notice } from "../parts.js";

/** @type {Record<string, string>} */
const NAMES = { postgres: "PostgreSQL", otlp: "OTLP", folder: "Archive folder", s3: "S3 archive" };

/** @param {Sink[]} sinks */
export function sinksWarning(sinks) {
  const failing = sinks.filter(({ error }) => error).map(nameOf);
  return failing.length > 0 && notice("refused",
    h("strong", {}, `The audit log is not reaching ${failing.join(" or ")}.`),
    " Its files are kept here until it does, so the disk may fill.");
}

/** @param {Sink[]} sinks */
export function sinksPanel(sinks) {
  return sinks.length > 0
    && h("section", "card flush fleet", h("h2", {}, "Audit sinks"), sinks.map(row));
}

/** @param {Sink} sink */
function nameOf({ sink }) {
  return NAMES[sink] ?? sink;
}

/** @param {Sink} sink */
function row(sink) {
  const { error, lag, lost, delivered_at } = sink;
  return h("div", "row sink",
    h("span", "who", nameOf(sink)),
    error ? badge("refused", "Failing") : badge("allowed", "Working"),
    h("span", {}, lag ? `${count(lag, "record")} behind ` : "Up to date ",
      lost > 0 && badge("refused", `${count(lost, "record")} lost`)),
    h("span", "detail", delivered_at ? ["Delivered at ", time(delivered_at)] : "No delivery yet"),
    error && h("small", "problem", error));
}
