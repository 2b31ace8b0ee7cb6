// Ages go by the server's clock, since a device's own can be hours out.

/** A moment on both of the device's clocks. */
export const mark = () => ({ wall: Date.now(), steady: performance.now() });

/** The steady clock stops during sleep and the wall clock can be set back, so take the longer. */
export const elapsedMs = (since) =>
  Math.max(Date.now() - since.wall, performance.now() - since.steady);

let anchor = { serverMs: Date.now(), at: mark() };

/** `askedAt` marks the request's start, so a slow reply makes things older, never younger. */
export function noteServerTime(dateHeader, askedAt) {
  const serverMs = Date.parse(dateHeader);
  if (!Number.isNaN(serverMs)) anchor = { serverMs, at: askedAt };
}

export const serverNowMs = () => anchor.serverMs + elapsedMs(anchor.at);
