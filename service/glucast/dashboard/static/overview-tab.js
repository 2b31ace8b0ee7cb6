import { glucoseChart } from "./chart.js";
import { serverNowMs } from "./clock.js";
import { ageMs, alarmKind, whyNotCurrent } from "./condition.js";
import { button, card, el, hint, show, table } from "./dom.js";
import { HOUR_MS, counted, duration, glucose } from "./format.js";
import { nowFigures, nowNotes } from "./now-figures.js";
import { recall, remember } from "./storage.js";

const SPANS_HOURS = [3, 6, 12, 24];
const RECENT_ALARMS = 5;
// Fewer forecasts than a day's say little about how the model does for a person.
const ENOUGH_FORECASTS = 288;

export function overviewTab(session, patient) {
  const figures = el("div", { class: "figures" });
  const notes = el("div", { class: "notes" });
  const spans = el("div", { class: "segments", role: "group", "aria-label": "Hours shown" });
  const history = el("div");
  const accuracy = el("div");
  const chart = glucoseChart(spans);
  let hours = SPANS_HOURS.find((each) => String(each) === recall("hours")) ?? SPANS_HOURS[0];
  let allAlarms = false;
  let loaded;
  let loads = 0;

  /** An export often ends days ago. The chart then shows its last hours, and says so. */
  function chartEnd(spanMs) {
    const { forecast } = patient;
    const isPast = Boolean(forecast.current) && ageMs(forecast) > spanMs;
    return { isPast, endMs: isPast ? Date.parse(forecast.current.time) : serverNowMs() };
  }

  async function load() {
    const thisLoad = ++loads;
    const spanMs = hours * HOUR_MS;
    const query = { since: Math.round(chartEnd(spanMs).endMs - spanMs) };
    const [readings, events, scores] = await Promise.all([
      session.call("GET", `${patient.path}/readings`, { query }),
      session.call("GET", `${patient.path}/events`, { query }),
      session.call("GET", `${patient.path}/accuracy`),
    ]);
    if (thisLoad === loads) loaded = { readings, events, scores, spanMs };
  }

  function spanButton(span) {
    const choose = () => {
      remember("hours", (hours = span));
      session.refresh();
    };
    return button(`${span} h`, span, choose, { "aria-pressed": String(span === hours) });
  }

  function toggleAlarms() {
    allAlarms = !allAlarms;
    draw();
  }

  function draw() {
    const { forecast, settings, clock } = patient;
    const unit = session.unit();
    const notCurrent = whyNotCurrent(forecast, session.connected());
    const lowMgdl = settings.alarms.low_threshold;
    show(figures, nowFigures(forecast, notCurrent, lowMgdl, unit, clock));
    show(notes, !notCurrent && nowNotes(forecast));
    show(spans, SPANS_HOURS.map(spanButton));
    show(history, alarmHistory(patient, allAlarms, toggleAlarms));
    if (!loaded) return;
    const ahead = notCurrent ? null : forecast;
    chart.draw({ ...loaded, ...chartEnd(loaded.spanMs), forecast: ahead, lowMgdl, unit, clock });
    show(accuracy, accuracyTable(loaded.scores, unit));
  }

  const node = el(
    "div",
    { class: "stack" },
    el("section", { class: "card", "aria-label": "Now and ahead" }, figures, chart.node, notes),
    el("div", { class: "pair" }, card("Alarm history", history), card("Accuracy", accuracy)),
  );
  return { node, load, draw };
}

function alarmHistory({ alarms, clock }, all, toggle) {
  if (!alarms.length) return hint("No alarms so far.");
  const row = ({ kind, since, state, ended_at, acknowledged_at }) => {
    const lasted = ended_at && duration(Math.max(Date.parse(ended_at) - Date.parse(since), 0));
    const ending = state === "escalated" ? "Got worse" : "Cleared";
    const how = lasted ? `${ending} after ${lasted}` : "Standing";
    return [
      alarmKind(kind).name,
      clock.dated(since),
      acknowledged_at ? `${how}, acknowledged` : how,
    ];
  };
  const shown = alarms.slice(all ? 0 : -RECENT_ALARMS).reverse();
  const label = all ? "Show fewer" : `Show all ${alarms.length}`;
  return [
    table(["Alarm", "Raised", "Outcome"], shown.map(row)),
    alarms.length > RECENT_ALARMS && button(label, "all-alarms", toggle),
  ];
}

function accuracyTable({ days, horizons }, unit) {
  const scored = horizons.filter((each) => each.count);
  if (!scored.length) {
    return hint(
      "Nothing scored yet. A live forecast is scored when the reading it foretold comes.",
    );
  }
  const row = (each) => [
    `${each.horizon_minutes} min`,
    glucose(each.rmse, unit, 1),
    glucose(each.last_value_rmse, unit, 1),
    `${Math.round(each.coverage * 100)}%`,
    each.count.toLocaleString("en"),
  ];
  const few = scored.some((each) => each.count < ENOUGH_FORECASTS);
  return [
    table(["Ahead", "Forecast error", "No-change error", "In 90% band", "Scored"], scored.map(row)),
    hint(
      `This patient's live forecasts of the last ${counted(days, "day")}, against the readings `,
      `that followed. Errors are RMSE in ${unit}; lower is better.`,
      few && " With so few scored, this is only a rough idea.",
    ),
  ];
}
