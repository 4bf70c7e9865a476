// The lines from where a value was read to where it was used, laid over the timeline.

/** @import {ValuePath} from "../types.js" */

import { h, svg } from "../dom.js";

const LANE_GAP = 14;
const RADIUS = 18;

/**
 * Follows the picture's size. It gives the function that takes the paths to draw.
 * @param {HTMLElement} picture
 * @param {AbortSignal} signal
 */
export function drawPaths(picture, signal) {
  const layer = picture.appendChild(h("div", { class: "paths", "aria-hidden": "true" }));
  /** @type {ValuePath[]} */
  let paths = [];
  let drawn = "";
  const draw = () => {
    picture.classList.toggle("traced", picture.querySelector(".supply") !== null);
    const ends = paths.flatMap((path) => endsOf(path, picture) ?? []);
    if (drawn === (drawn = JSON.stringify(ends))) return;
    // Shorter paths run on the inner lanes, so that fewer of them cross.
    ends.sort((a, b) => a.to.y - a.from.y - (b.to.y - b.from.y));
    layer.replaceChildren(...ends.flatMap((own, lane) => arrow(own, lane, ends.length)));
  };
  const observer = new ResizeObserver(() => requestAnimationFrame(draw));
  observer.observe(picture.firstElementChild ?? picture);
  signal.addEventListener("abort", () => observer.disconnect());
  return (/** @type {ValuePath[]} */ next) => {
    paths = next;
    draw();
  };
}

/** @typedef {{x: number, y: number}} Spot */
/** @typedef {{field: string, from: Spot, to: Spot, edge: number, room: number}} Ends */

/** @type {(path: ValuePath, picture: HTMLElement) => Ends | null} */
function endsOf({ field, to }, picture) {
  const user = picture.querySelector(`[data-seq="${to}"]`);
  const start = picture.querySelector(`[data-to="${CSS.escape(`${to} ${field}`)}"] mark`);
  if (!user || !start) return null;
  const end = user.querySelector(`[data-field="${CSS.escape(field)}"]`) ?? user.firstElementChild;
  const [frame, card] = [picture.getBoundingClientRect(), user.getBoundingClientRect()];
  const rightOf = (/** @type {Element} */ element) => {
    const { right, top, height } = element.getBoundingClientRect();
    // A long call scrolls inside its card, and the line must not point past it.
    const middle = Math.min(top + height / 2, card.bottom - RADIUS);
    return { x: right - frame.left, y: middle - frame.top };
  };
  const [edge, room] = [card.right - frame.left, frame.right - card.right];
  return { field, from: rightOf(start), to: rightOf(end ?? user), edge, room };
}

/** @type {(ends: Ends, lane: number, lanes: number) => Element[]} */
function arrow({ field, from, to, edge, room }, lane, lanes) {
  const x = edge + room / 2 + (lane - (lanes - 1) / 2) * Math.min(LANE_GAP, room / (lanes + 1));
  const r = Math.min(RADIUS, x - edge, (to.y - from.y) / 2);
  const d = `M${from.x + 5} ${from.y}H${x - r}a${r} ${r} 0 0 1 ${r} ${r}`
    + `V${to.y - r}a${r} ${r} 0 0 1 ${-r} ${r}H${to.x + 9}`;
  const label = h("span", "label", h("code", {}, field), h("small", {}, "the same value"));
  label.style.left = `${x}px`;
  label.style.top = `${from.y + ((to.y - from.y) * (lane + 1)) / (lanes + 1)}px`;
  return [
    svg("svg", {},
      svg("path", { class: "glow", d }),
      svg("path", { class: "wire", d }),
      svg("path", { class: "flow", d }),
      svg("circle", { cx: from.x + 5, cy: from.y, r: 4.5 }),
      svg("path", { class: "tip", d: `M${to.x + 2} ${to.y}l11 -6.5v13z` })),
    label,
  ];
}
