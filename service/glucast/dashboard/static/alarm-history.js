import { alarmWords } from "./condition.js";
import { hint, table } from "./dom.js";
import { duration } from "./format.js";

/** A table of past alarms, newest first. */
export function alarmHistory(alarms, clock, ifNone) {
  if (!alarms.length) return hint(ifNone);
  const row = (alarm) => [alarmWords(alarm).name, clock.dated(alarm.since), howItWent(alarm)];
  return table(["Alarm", "Began", "Outcome"], alarms.map(row).reverse());
}

function howItWent({ since, state, reason, ended_at, acknowledged_at, acknowledged_by }) {
  const lasted = ended_at && duration(Math.max(Date.parse(ended_at) - Date.parse(since), 0));
  const ending =
    state === "escalated" ? "Got worse" : reason === "withdrawn" ? "Withdrawn" : "Ended";
  const how = lasted ? `${ending} after ${lasted}` : "Still on";
  if (!acknowledged_at) return how;
  return `${how}, acknowledged${acknowledged_by ? ` by ${acknowledged_by}` : ""}`;
}
