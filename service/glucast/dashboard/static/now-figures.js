// The large numbers. Unless the reading is current, none of them is shown.

import { TARGET_TOP_MGDL, ageMs, trend } from "./condition.js";
import { el, hint, tag } from "./dom.js";
import { MINUTE_MS, age, chance, glucose, reading } from "./format.js";

// Two missed readings of a 5-minute sensor.
const LATE_MS = 11 * MINUTE_MS;

const WARNINGS = {
  short_history: "There are few recent readings, so the forecast is less sure.",
  sensor_warm_up: "The sensor is new, and its readings may be off.",
  flat_signal: "The readings have not changed for a long time. The sensor may be stuck.",
  sudden_jump: "The readings jumped faster than glucose moves. The sensor may be at fault.",
  forecast_unavailable: "No model answered, so no low can be predicted. Measured lows still alarm.",
};

export function nowFigures(forecast, notCurrent, lowMgdl, unit, clock) {
  if (notCurrent) return withheld(forecast, notCurrent, unit, clock);
  const ahead = [30, 60].map((minutes) => outlook(forecast, minutes, unit));
  return [current(forecast, lowMgdl, unit, clock), ahead];
}

export function nowNotes({ model, warnings }) {
  const warning = (code) => el("p", { class: "warning" }, "Note: ", WARNINGS[code] ?? code);
  const sources = model?.risk_source && [
    ` The forecast is from ${model.forecast_source},`,
    ` and the chance of a low from ${model.risk_source}.`,
  ];
  const gaveWay =
    model?.requested && `, standing in for ${model.requested}, which cannot answer now`;
  return [
    warnings.map(warning),
    model && hint(`Model ${model.name} (${model.version})`, gaveWay, ".", sources),
  ];
}

function current(forecast, lowMgdl, unit, clock) {
  const { time, value, rate_per_minute } = forecast.current;
  const { arrow, words } = trend(rate_per_minute);
  const range = value < lowMgdl ? tag("Low", "danger") : value > TARGET_TOP_MGDL && tag("High");
  const when = `${age(ageMs(forecast))}, at ${clock.time(time)}`;
  return el(
    "div",
    { class: "current", role: "group", "aria-label": "Current glucose" },
    el(
      "p",
      { class: value < lowMgdl ? "big is-low" : "big" },
      el("span", { class: "number" }, reading(value, unit)),
      el("span", { class: "arrow", "aria-hidden": "true" }, arrow),
      el("span", { class: "unit" }, unit),
    ),
    el(
      "p",
      { class: "under" },
      range,
      el("strong", {}, words),
      ageMs(forecast) > LATE_MS ? tag(when, "caution") : el("span", {}, when),
    ),
  );
}

function withheld(forecast, reason, unit, clock) {
  const last = forecast.current;
  const text = last
    ? `The last known was ${reading(last.value, unit)} ${unit}, ${age(ageMs(forecast))} ` +
      `(${clock.dated(last.time)}). No forecast is shown without a current reading.`
    : "Import an export file, or give an app a token to upload with.";
  return el(
    "div",
    { class: "withheld", role: "group", "aria-label": "Current glucose" },
    el("strong", {}, last ? `${reason}: no current reading` : reason),
    el("p", {}, text),
  );
}

function outlook({ forecasts, low_risk }, minutes, unit) {
  const point = forecasts.find((each) => each.horizon_minutes === minutes);
  const risk = low_risk?.[`within_${minutes}`];
  const title = `In ${minutes} minutes`;
  const level = point && [
    el("span", { class: "number" }, glucose(point.mean, unit)),
    el("span", {}, `90% band ${glucose(point.lower, unit)}–${glucose(point.upper, unit)}`),
  ];
  const odds = risk != null && [
    el("strong", {}, chance(risk)),
    ` chance of going under ${glucose(low_risk.threshold, unit)} by then`,
  ];
  return el(
    "div",
    { class: "outlook", role: "group", "aria-label": title },
    el("h2", {}, title),
    el("p", { class: "level" }, level ?? "No forecast"),
    odds && el("progress", { value: risk, max: 1, "aria-hidden": "true" }),
    el("p", {}, odds || "Chance of a low not known"),
  );
}
