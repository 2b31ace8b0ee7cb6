import { el, hint, show } from "./dom.js";
import { UNITS, deviceZone, glucose, mgdlPer } from "./format.js";
import { field, form, select, submitButton, zoneSelect } from "./forms.js";
import { ageNotice } from "./readiness.js";

const LOW_BOUNDS_MGDL = [60, 100];
const HIGH_BOUNDS_MGDL = [120, 400];
const USUAL_NIGHT = { from: "22:00", to: "07:00", sensitivity: "early" };
const USUAL_HIGH = { threshold: 250, minutes: 60 };
const SENSITIVITIES = [
  ["quiet", "Quiet: fewer false alarms, more missed lows"],
  ["balanced", "Balanced"],
  ["early", "Early: fewer missed lows, more false alarms"],
];
const SEXES = [
  ["", "Not given"],
  ["female", "Female"],
  ["male", "Male"],
  ["non-binary", "Non-binary"],
];

/** `save` is given a merge patch of what was edited. */
export function settingsForm(settings, models, unit, save) {
  const { alarms } = settings;
  const [night, high] = [alarms.night ?? USUAL_NIGHT, alarms.high ?? USUAL_HIGH];
  const time = (value) => el("input", { type: "time", value, required: true });
  const own = controlGroup({
    name: el("input", { value: settings.name, maxlength: 64 }),
    display_unit: select(UNITS, settings.display_unit),
    timezone: zoneSelect(settings.timezone ?? "", ["", "Not set"]),
    model: select(modelOptions(models, settings.model), settings.model ?? ""),
    sex: select(SEXES, settings.sex ?? ""),
    age: number(settings.age, 0, 120, false),
    insulin_type: el("input", { value: settings.insulin_type, maxlength: 64 }),
  });
  const byDay = controlGroup({
    low_threshold: level(alarms.low_threshold, LOW_BOUNDS_MGDL, unit),
    sensitivity: select(SENSITIVITIES, alarms.sensitivity),
    repeat_minutes: number(alarms.repeat_minutes, 1, 240),
    no_data_minutes: number(alarms.no_data_minutes, 1, 720),
  });
  const byNight = controlGroup({
    from: time(night.from),
    to: time(night.to),
    sensitivity: select([["", "As by day"], ...SENSITIVITIES], night.sensitivity ?? ""),
    low_threshold: level(night.low_threshold, LOW_BOUNDS_MGDL, unit, false),
  });
  const forHighs = controlGroup({
    threshold: level(high.threshold, HIGH_BOUNDS_MGDL, unit),
    minutes: number(high.minutes, 0, 360),
  });
  const range = (bounds) => `From ${bounds.map((mgdl) => glucose(mgdl, unit)).join(" to ")}.`;
  const nightPart = optionalPart("Use other settings at night", alarms.night, byNight, [
    field("Night starts", byNight.from),
    field("Night ends", byNight.to),
    field("Sensitivity at night", byNight.sensitivity),
    field(`Threshold at night (${unit})`, byNight.low_threshold, "Leave it empty for the day's."),
  ]);
  const highPart = optionalPart("Alarm when glucose stays high", alarms.high, forHighs, [
    field(`High threshold (${unit})`, forHighs.threshold, range(HIGH_BOUNDS_MGDL)),
    field(
      "For this long (minutes)",
      forHighs.minutes,
      "A phone that was added without “High” must be added again.",
    ),
  ]);

  const notes = el("div", { class: "notes" });
  function explain() {
    const description = models.find((each) => each.name === own.model.value)?.description;
    show(
      notes,
      ageNotice(own.age.value === "" ? null : +own.age.value),
      description && hint(description),
    );
  }
  for (const control of [own.age, own.model]) control.addEventListener("input", explain);
  explain();

  function submit() {
    const changedAlarms = { ...byDay.changes(), night: nightPart.patch(), high: highPart.patch() };
    if (changedAlarms.night && !own.timezone.value) own.timezone.value = deviceZone();
    save({ ...own.changes(), alarms: changedAlarms });
  }

  return form(
    submit,
    group(
      "Who",
      field("Name", own.name, "Shown here and in alarm messages."),
      field("Glucose unit", own.display_unit, "For this page and alarm messages."),
      field("Time zone", own.timezone),
    ),
    group(
      "Alarms",
      field(`Low threshold (${unit})`, byDay.low_threshold, range(LOW_BOUNDS_MGDL)),
      field("Sensitivity", byDay.sensitivity, "How readily a low is predicted."),
      field("Repeat every (minutes)", byDay.repeat_minutes),
      field("No-data alarm after (minutes)", byDay.no_data_minutes),
    ),
    nightPart.node,
    highPart.node,
    group(
      "For the forecast (optional)",
      field("Age", own.age),
      field("Sex", own.sex),
      field("Insulin type", own.insulin_type),
      field("Model", own.model, "The others are for comparison."),
    ),
    notes,
    submitButton("Save"),
  );
}

function modelOptions(models, chosen) {
  const usual = models.find((each) => each.default).name;
  const others = models.map((each) => each.name).filter((name) => name !== usual);
  const names = new Set([...others, chosen].filter(Boolean));
  const described = (name) => {
    const description = models.find((each) => each.name === name)?.description;
    return [name, description ? `${name} (${description})` : name];
  };
  return [["", "The recommended one"], ...[...names].map(described)];
}

const number = (value, min, max, required = true) =>
  el("input", { type: "number", step: "any", value, min, max, required });

/** A glucose level, typed in the viewer's unit and sent in mg/dL. */
function level(mgdl, [least, most], unit, required) {
  const shown = (each) => each && glucose(each, unit);
  const control = number(shown(mgdl), shown(least), shown(most), required);
  // The bounds shown in mmol/L are rounded, and may lie just outside the true ones.
  control.toSent = (typed) =>
    Math.min(Math.max(Math.round(typed * mgdlPer(unit) * 10) / 10, least), most);
  return control;
}

const group = (legend, ...fields) =>
  el("fieldset", {}, el("legend", {}, legend), el("div", { class: "fields" }, fields));

/** Settings that can be off as a whole. `held` is null while they are. */
function optionalPart(text, held, controls, fields) {
  const box = el("input", { type: "checkbox", checked: Boolean(held), onchange: follow });
  const node = group(el("label", { class: "check" }, box, text), fields);
  function follow() {
    node.lastChild.hidden = node.disabled = !box.checked;
  }
  follow();
  return { node, patch: () => (box.checked ? controls.changes(!held) : null) };
}

/** Only what was edited is sent, so that a rounded number never replaces the one held. */
function controlGroup(controls) {
  const valueOf = ({ value, type, toSent = Number }) =>
    value === "" ? null : type === "number" ? toSent(value) : value;
  const entries = () => Object.entries(controls).map(([name, each]) => [name, valueOf(each)]);
  const before = Object.fromEntries(entries());
  const changes = (all) =>
    Object.fromEntries(entries().filter(([name, value]) => all || value !== before[name]));
  return { ...controls, changes };
}
