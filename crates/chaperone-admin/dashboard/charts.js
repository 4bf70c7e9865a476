// Charts over time, as SVG that stretches. The labels are HTML, so that they do not.

import { fill, h, svg } from "./dom.js";
import { clock } from "./format.js";

const SLOTS = 60;
const HEIGHT = 100;

/**
 * @typedef {{name: string, tone: string, values: (number | null)[]}} Series
 *
 * @typedef {object} Chart
 * @property {string} name
 * @property {string[]} times Up to 60. The last is now.
 * @property {Series[]} series
 * @property {(value: number) => string} show
 * @property {boolean} [stacked] Bars, one on another. Otherwise lines.
 */

/** @param {Chart} spec */
export function chart(spec) {
  const { name, times, series, show, stacked } = spec;
  const peaks = times.map((_, at) => {
    const values = series.map(({ values }) => values[at] ?? 0);
    return stacked ? values.reduce((sum, value) => sum + value) : Math.max(...values);
  });
  const peak = Math.max(0, ...peaks);
  const top = roundUp(peak);
  const skipped = SLOTS - times.length;
  const y = (/** @type {number} */ value) => HEIGHT * (1 - value / top);
  const legend = h("div", "legend");
  const cursor = svg("rect", { class: "cursor", width: 0, height: HEIGHT });
  const point = (/** @type {number} */ at) => {
    const isPoint = at in times;
    cursor.setAttribute("x", `${skipped + at}`);
    cursor.setAttribute("width", isPoint ? "1" : "0");
    fill(legend, series.map(({ name, tone, values }) => {
      const value = values[at] ?? null;
      return h("span", tone, name, value !== null && h("b", {}, show(value)));
    }), isPoint && h("time", {}, clock(times[at])));
  };
  point(-1);
  const plot = svg("svg", {
    viewBox: `0 0 ${SLOTS} ${HEIGHT}`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": `${name}: at most ${show(peak)}`,
    onpointermove: (/** @type {PointerEvent} */ event) => {
      const { left, width } = plot.getBoundingClientRect();
      point(Math.floor((SLOTS * (event.clientX - left)) / width) - skipped);
    },
    onpointerleave: () => point(-1),
  },
  [0, 50, 100].map((at) => svg("path", { class: "grid", d: `M0 ${at}H${SLOTS}` })),
  cursor,
  stacked ? bars(series, skipped, y) : series.map((own) => line(own, skipped, y)));
  const step = Date.parse(times[1] ?? "") - Date.parse(times[0]);
  const before = (/** @type {number} */ slots) =>
    step ? clock(new Date(Date.parse(times[times.length - 1]) - slots * step).toISOString()) : "";
  return h("figure", "chart", legend,
    h("div", "axis y", [top, top / 2, 0].map((value) => h("span", {}, value ? show(value) : "0"))),
    plot,
    h("div", "axis x", [before(59), before(30), "now"].map((text) => h("span", {}, text))));
}

/** The next number that halves neatly. @param {number} peak */
function roundUp(peak) {
  const unit = 10 ** Math.floor(Math.log10(peak || 1));
  return unit * ([1, 2, 3, 4, 6, 8].find((step) => step * unit >= peak) ?? 10);
}

/** @type {(series: Series[], skipped: number, y: (value: number) => number) => SVGElement[]} */
function bars(series, skipped, y) {
  const below = series[0].values.map(() => 0);
  return series.map(({ tone, values }) => {
    const shapes = values.map((value, at) => {
      const [from, to] = [y(below[at]), y((below[at] += value ?? 0))];
      return value ? `M${skipped + at + 0.16} ${from}V${to}h.68V${from}z` : "";
    });
    return svg("path", { class: `bars ${tone}`, d: shapes.join("") });
  });
}

/** @type {(series: Series, skipped: number, y: (value: number) => number) => SVGElement} */
function line({ tone, values }, skipped, y) {
  const points = values.flatMap((own, at) => (own === null ? [] : [[skipped + at + 0.5, y(own)]]));
  if (!points.length) return svg("g");
  const d = `M${points.join("L")}h0`;
  const area = `${d}V${HEIGHT}H${points[0][0]}z`;
  const stroke = svg("path", { class: points.length > 1 ? "line" : "line lone", d });
  return svg("g", tone, svg("path", { class: "area", d: area }), stroke);
}
