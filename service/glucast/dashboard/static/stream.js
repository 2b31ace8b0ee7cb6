// A patient's forecast as server-sent events, read by hand as EventSource cannot send a token.

import { elapsedMs, mark } from "./clock.js";

// The service says something every 10 seconds.
const SILENCE_MS = 25_000;
const RETRY_MS = 2_000;
const CHECK_MS = 1_000;

/** Calls `onChange` with each forecast, and whenever the connection is lost. */
export function forecastStream(session, path, onChange) {
  let attempt, heardAt, retryTimer;
  let isOpen = false;
  let isClosed = false;

  async function listen() {
    attempt = new AbortController();
    heardAt = mark();
    const reply = await session.open(`${path}/stream`, attempt.signal);
    if (!reply.ok) return;
    const reader = reply.body.pipeThrough(new TextDecoderStream()).getReader();
    let unfinished = "";
    for (let part = await reader.read(); !part.done; part = await reader.read()) {
      // What was buffered while the device slept is not news.
      if (isSilent()) return;
      heardAt = mark();
      const events = (unfinished + part.value).split("\n\n");
      unfinished = events.pop();
      const data = events.findLast((event) => event.startsWith("data:"));
      if (!data) continue;
      isOpen = true;
      onChange(JSON.parse(data.slice("data:".length)));
    }
  }

  async function keepListening() {
    await listen().catch(() => {});
    attempt.abort();
    isOpen = false;
    if (isClosed) return;
    onChange();
    retryTimer = setTimeout(keepListening, RETRY_MS);
  }

  const isSilent = () => elapsedMs(heardAt) > SILENCE_MS;
  const watchdog = setInterval(() => isSilent() && attempt.abort(), CHECK_MS);
  keepListening();

  return {
    isLive: () => isOpen && !isSilent(),
    close() {
      isClosed = true;
      clearInterval(watchdog);
      clearTimeout(retryTimer);
      attempt.abort();
    },
  };
}
