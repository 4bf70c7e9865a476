import { svg } from "./dom.js";

const RING = "M10 2.5a7.5 7.5 0 1 0 0 15a7.5 7.5 0 0 0 0-15";

const STROKES = {
  agents: "M5 7h10a2 2 0 0 1 2 2v5a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2V9a2 2 0 0 1 2-2M10 7V3.5"
    + "M7.5 11v1M12.5 11v1",
  alert: "M10 3l7.5 13.5h-15zM10 8.5v3M10 14v.1",
  approvals: "M3 11l2.2-7h9.6l2.2 7v5H3zM3 11h4l1 2h4l1-2h4",
  arrow: "M4 10h12M11.5 5.5L16 10l-4.5 4.5",
  check: "M4.5 10.5l3.5 3.5 7.5-8",
  cross: "M5.5 5.5l9 9M14.5 5.5l-9 9",
  dash: "M6 10h8",
  events: "M2.5 10h3.5l2.5-6 3 12 2.5-6h3.5",
  freeze: "M10 2.5v15M3.5 6.25l13 7.5M16.5 6.25l-13 7.5M8 3.5l2 2 2-2M8 16.5l2-2 2 2",
  leave: "M8 3.5H4.5v13H8M9 10h8M14 7l3 3-3 3",
  overview: "M3 3h5.5v7H3zM11.5 3H17v4h-5.5zM11.5 10H17v7h-5.5zM3 13h5.5v4H3z",
  pause: "M7.5 5.5v9M12.5 5.5v9",
  playground: "M6 4l10 6-10 6z",
  policy: "M10 2.5l6.5 2.5v5c0 3.5-2.5 6-6.5 7.5-4-1.5-6.5-4-6.5-7.5V5z",
  sessions: "M5 3a2 2 0 1 0 0 4a2 2 0 0 0 0-4M5 13a2 2 0 1 0 0 4a2 2 0 0 0 0-4M5 7v6"
    + "M10 5h2a5 5 0 0 1 0 10h-2",
  shadow: "M2 10s3-5.5 8-5.5 8 5.5 8 5.5-3 5.5-8 5.5S2 10 2 10zM10 8a2 2 0 1 0 0 4a2 2 0 0 0 0-4",
  theme: `${RING}M10 2.5v15M10 7l4-3M10 11l6.5-4.5M10 15l7.5-5`,
};

/** @typedef {keyof typeof STROKES} Icon */

/** @param {Icon} name */
export function icon(name) {
  const attributes = { class: "icon", viewBox: "0 0 20 20", "aria-hidden": "true" };
  return svg("svg", attributes, svg("path", { d: STROKES[name] }));
}
