import { button, card, el, hint } from "./dom.js";
import { UNITS, glucose, mgdlPer } from "./format.js";
import { field, form, outcome, select, submitButton, zoneSelect } from "./forms.js";

const [LEAST_THRESHOLD_MGDL, MOST_THRESHOLD_MGDL] = [60, 100];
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

export function settingsTab(session, patient) {
  const holder = el("div");
  const [saved, erased] = [outcome(), outcome()];
  let models, builtFrom;

  async function load() {
    models ??= await session.call("GET", "models");
  }

  function draw() {
    // Rebuilding on every poll would wipe what is being typed.
    const from = JSON.stringify([patient.settings, session.unit()]);
    if (!models || from === builtFrom) return;
    builtFrom = from;
    const hadFocus = holder.contains(document.activeElement);
    holder.replaceChildren(settingsForm(patient.settings, models, session.unit(), save));
    if (hadFocus) holder.querySelector("button").focus();
  }

  function save(patch) {
    saved.run(async () => {
      await session.call("PATCH", patient.path, { body: patch });
      await session.refresh();
      return el("p", { class: "success" }, "Saved.");
    });
  }

  async function erase() {
    if (!confirm(`Erase everything held about ${patient.id}? This cannot be undone.`)) return;
    await session.call("DELETE", patient.path);
    location.hash = "";
  }

  const node = el(
    "div",
    { class: "stack" },
    card("Settings", holder, saved.node),
    card(
      "Erase",
      hint(
        "Removes this patient's readings, settings, tokens and webhooks, and ends their alarms.",
      ),
      button("Erase this patient", "erase", () => erased.run(erase)),
      erased.node,
    ),
  );
  return { node, load, draw };
}

function settingsForm(settings, models, unit, save) {
  const { alarms } = settings;
  const number = (value, min, max, required = true) =>
    el("input", { type: "number", step: "any", value, min, max, required });
  const bounds = [LEAST_THRESHOLD_MGDL, MOST_THRESHOLD_MGDL].map((mgdl) => glucose(mgdl, unit));
  const names = new Set([...models.map((each) => each.name), settings.model].filter(Boolean));
  const modelOptions = [["", "The default"], ...[...names].map((name) => [name, name])];
  const alarmControls = {
    low_threshold: number(glucose(alarms.low_threshold, unit), ...bounds),
    sensitivity: select(SENSITIVITIES, alarms.sensitivity),
    repeat_minutes: number(alarms.repeat_minutes, 1, 240),
    no_data_minutes: number(alarms.no_data_minutes, 1, 720),
  };
  const controls = {
    display_unit: select(UNITS, settings.display_unit),
    timezone: zoneSelect(settings.timezone ?? "", ["", "Not set"]),
    model: select(modelOptions, settings.model ?? ""),
    sex: select(SEXES, settings.sex ?? ""),
    age: number(settings.age, 0, 120, false),
    insulin_type: el("input", { value: settings.insulin_type, maxlength: 64 }),
  };
  const [changedAlarms, changedOthers] = [alarmControls, controls].map(changesTo);

  function submit() {
    const patch = { ...changedOthers(), alarms: changedAlarms() };
    if ("low_threshold" in patch.alarms) {
      // The bounds shown in mmol/L are rounded, and may lie just outside the true ones.
      const mgdl = Math.round(patch.alarms.low_threshold * mgdlPer(unit) * 10) / 10;
      patch.alarms.low_threshold = Math.min(
        Math.max(mgdl, LEAST_THRESHOLD_MGDL),
        MOST_THRESHOLD_MGDL,
      );
    }
    save(patch);
  }

  const group = (legend, ...fields) =>
    el("fieldset", {}, el("legend", {}, legend), el("div", { class: "fields" }, fields));
  return form(
    submit,
    group(
      "Alarms",
      field(`Low threshold (${unit})`, alarmControls.low_threshold, `From ${bounds.join(" to ")}.`),
      field("Sensitivity", alarmControls.sensitivity, "Of the predicted-low alarm."),
      field("Repeat every (minutes)", alarmControls.repeat_minutes),
      field("No-data alarm after (minutes)", alarmControls.no_data_minutes),
    ),
    group(
      "Display and model",
      field("Patient's unit", controls.display_unit, "For this page and alarm messages."),
      field("Time zone", controls.timezone),
      field("Model", controls.model),
    ),
    group(
      "Optional, for models that use them",
      field("Sex", controls.sex),
      field("Age", controls.age),
      field("Insulin type", controls.insulin_type),
    ),
    submitButton("Save"),
  );
}

/** Only what was edited is sent, so that a rounded number never replaces the one held. */
function changesTo(controls) {
  const valueOf = ({ value, type }) => (value === "" ? null : type === "number" ? +value : value);
  const entries = () => Object.entries(controls).map(([name, each]) => [name, valueOf(each)]);
  const before = Object.fromEntries(entries());
  return () => Object.fromEntries(entries().filter(([name, value]) => value !== before[name]));
}
