// Numbers, times and names, in words for a person.

import { h } from "./dom.js";

const SHORT = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });
const WHOLE = new Intl.NumberFormat("en-US");

/** @param {number} number */
export function short(number) {
  return SHORT.format(number);
}

/** @param {number} number */
export function whole(number) {
  return WHOLE.format(number);
}

/** @type {(number: number, noun: string) => string} */
export function count(number, noun) {
  return `${whole(number)} ${noun}${number === 1 ? "" : "s"}`;
}

/** @param {number} micros */
export function duration(micros) {
  if (micros < 1000) return `${Math.round(micros)} µs`;
  return micros < 1e6 ? `${short(micros / 1000)} ms` : `${short(micros / 1e6)} s`;
}

/** @param {string} amount */
export function dollars(amount) {
  const number = Number(amount);
  return `$${number > 0 && number < 0.1 ? short(number) : number.toFixed(2)}`;
}

/** `taint_tracking` gives "Taint tracking". @param {string} name */
export function title(name) {
  return name.charAt(0).toUpperCase() + name.slice(1).replace(/[_.]/g, " ");
}

/** @param {string} timestamp */
export function clock(timestamp) {
  return new Date(timestamp).toLocaleTimeString("en-GB");
}

/** The time, after the day unless that is today. @param {string} timestamp */
export function time(timestamp) {
  const at = new Date(timestamp);
  const now = new Date();
  const year = at.getFullYear() === now.getFullYear() ? undefined : "numeric";
  const day = at.toLocaleDateString("en-GB", { day: "numeric", month: "short", year });
  const prefix = at.toDateString() === now.toDateString() ? "" : `${day}, `;
  return h("time", { datetime: timestamp, title: timestamp }, prefix + clock(timestamp));
}

/** @param {unknown} error */
export function message(error) {
  return error instanceof Error ? error.message : String(error);
}
