// Hears of each decision, so that a view can fetch what is new without asking all the time.

import { token } from "./api.js";

const GATHER_MS = 300;
const MAX_RETRY_MS = 15_000;

/** Fires `decisions` at most a few times a second. */
export const live = new EventTarget();

/**
 * @param {AbortSignal} signal
 * @param {(isLive: boolean) => void} show
 */
export function listen(signal, show, retryMs = 500) {
  if (signal.aborted) return;
  const address = new URL("ws/events", location.href);
  address.protocol = address.protocol.replace("http", "ws");
  const socket = new WebSocket(address, ["chaperone", `bearer.${token()}`]);
  const close = () => socket.close();
  let isGathering = false;
  signal.addEventListener("abort", close);
  socket.onopen = () => {
    retryMs = 500;
    show(true);
  };
  socket.onmessage = () => {
    if (isGathering) return;
    isGathering = true;
    setTimeout(() => {
      isGathering = false;
      live.dispatchEvent(new Event("decisions"));
    }, GATHER_MS);
  };
  socket.onclose = () => {
    signal.removeEventListener("abort", close);
    show(false);
    setTimeout(() => listen(signal, show, Math.min(2 * retryMs, MAX_RETRY_MS)), retryMs);
  };
}
