// The standing alarms and running snoozes, with what can be done about them.

import { serverNowMs } from "./clock.js";
import { alarmKind } from "./condition.js";
import { button, el, show } from "./dom.js";
import { MINUTE_MS, duration } from "./format.js";
import { outcome } from "./forms.js";

// An hour is the most that the service allows for an urgent low.
const SNOOZE_MINUTES = [30, 60];

export function alarmBanners(session, patient) {
  const alarms = el("div", { class: "stack", role: "alert" });
  const snoozes = el("div", { class: "stack", role: "status" });
  const result = outcome();
  const mayAct = session.may("write", "manage");

  const act = (method, part, options) => () =>
    result.run(async () => {
      await session.call(method, patient.path + part, options);
      await session.refresh();
    });

  function actions(alarm) {
    const snooze = (minutes) =>
      button(
        `Snooze ${duration(minutes * MINUTE_MS)}`,
        `snooze-${alarm.id}-${minutes}`,
        act("POST", "/snooze", { body: { kind: alarm.kind, minutes } }),
      );
    const acknowledge = act("POST", `/alarms/${encodeURIComponent(alarm.id)}/ack`);
    return el(
      "div",
      { class: "actions" },
      !alarm.acknowledged && button("Acknowledge", `ack-${alarm.id}`, acknowledge),
      SNOOZE_MINUTES.map(snooze),
    );
  }

  function alarmBanner(alarm) {
    const { name, sign, tone } = alarmKind(alarm.kind);
    const repeats = alarm.kind === "urgent_low" ? "an urgent low still repeats" : "no more repeats";
    const notes = [
      `Since ${patient.clock.dated(alarm.since)}.`,
      alarm.acknowledged && `Acknowledged: ${repeats}.`,
      !session.connected() && "As last known.",
    ];
    return el(
      "div",
      { class: `banner ${tone}`, "data-kind": alarm.kind },
      el("span", { class: "sign", "aria-hidden": "true" }, sign),
      el("p", {}, el("strong", {}, name), notes.filter(Boolean).join(" ")),
      mayAct && actions(alarm),
    );
  }

  function snoozeBanner({ kind, until }) {
    const covers = kind === "low" || kind === "urgent_low" ? " and milder alarms" : "";
    const text = `Snoozed until ${patient.clock.time(until)}: ${alarmKind(kind).name}${covers}.`;
    const end = act("DELETE", "/snooze", { query: { kind } });
    return el(
      "div",
      { class: "banner snoozed" },
      el("p", {}, text, kind !== "no_data" && " Anything worse is still sent."),
      mayAct && button("End snooze", `end-${kind}`, end),
    );
  }

  function draw() {
    const running = (each) => Date.parse(each.until) > serverNowMs();
    show(alarms, patient.forecast && standing(patient).map(alarmBanner));
    show(snoozes, patient.forecast && patient.snoozes.filter(running).map(snoozeBanner));
  }

  return { node: el("div", { class: "alarms stack" }, alarms, snoozes, result.node), draw };
}

/** The forecast names the foremost alarm; a low and a silence can stand side by side. */
function standing({ forecast: { alarm }, alarms }) {
  if (!alarm) return [];
  const isSilence = (each) => each.kind === "no_data";
  const others = alarms
    .filter((each) => each.state === "standing" && isSilence(each) !== isSilence(alarm))
    .map((each) => ({ ...each, acknowledged: each.acknowledged_at !== null }));
  return [alarm, ...others];
}
