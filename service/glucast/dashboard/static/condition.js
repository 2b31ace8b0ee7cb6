// What a forecast object may still be taken to say, and the words for it.

import { serverNowMs } from "./clock.js";
import { MINUTE_MS } from "./format.js";

// The service's own limit. It is applied here too, because an answer goes on ageing.
const FRESH_MS = 20 * MINUTE_MS;
export const TARGET_TOP_MGDL = 180;

export const ALARMS = {
  urgent_low: { name: "Urgent low", sign: "‼", tone: "danger", rank: 6 },
  low: { name: "Low", sign: "▼", tone: "danger", rank: 5 },
  predicted_low: { name: "Low predicted", sign: "▽", tone: "caution", rank: 4 },
  no_data: { name: "No data", sign: "∅", tone: "silent", rank: 3 },
};

// [at least this many mg/dL a minute, arrow, words]
const TRENDS = [
  [3, "⇈", "Rising very fast"],
  [2, "↑", "Rising fast"],
  [1, "↗\ufe0e", "Rising"],
  [-0.99, "→", "Steady"],
  [-1.99, "↘\ufe0e", "Falling"],
  [-2.99, "↓", "Falling fast"],
  [-Infinity, "⇊", "Falling very fast"],
];

export const alarmKind = (kind) => ALARMS[kind] ?? { ...ALARMS.predicted_low, name: kind };

export const isSimulated = (patientId) => patientId.startsWith("simulated-");

export const ageMs = (forecast) => serverNowMs() - Date.parse(forecast.current.time);

/** Why the forecast's numbers must not be shown as current; null when they may be. */
export function whyNotCurrent(forecast, connected) {
  if (!connected) return "No connection";
  if (!forecast.current) return "No readings yet";
  return forecast.status === "ok" && ageMs(forecast) <= FRESH_MS ? null : "Stale";
}

export function trend(mgdlPerMinute) {
  if (mgdlPerMinute === null) return { arrow: "", words: "Trend unknown" };
  const [, arrow, words] = TRENDS.find(([least]) => mgdlPerMinute >= least);
  return { arrow, words };
}

/** Alarms, then those who have gone stale, then the chance of a low. Higher is worse. */
export function concern(forecast) {
  const risk = forecast.low_risk?.within_30 ?? forecast.low_risk?.within_60;
  if (forecast.alarm) return alarmKind(forecast.alarm.kind).rank + (risk ?? 0) / 2;
  if (!forecast.current) return -1;
  // A risk that is not known is not a small one.
  return whyNotCurrent(forecast, true) || risk == null ? 2 : risk;
}
