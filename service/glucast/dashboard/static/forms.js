import { el, hint, show } from "./dom.js";

let fieldsMade = 0;

export function field(label, control, help) {
  control.id = `field-${++fieldsMade}`;
  const note = help && hint(help);
  if (note) control.setAttribute("aria-describedby", (note.id = `${control.id}-help`));
  return el("div", { class: "field" }, el("label", { for: control.id }, label), control, note);
}

/** `options` holds [value, text] pairs. */
export const select = (options, chosen, attributes = {}) =>
  el(
    "select",
    attributes,
    options.map(([value, text]) => el("option", { value, selected: value === chosen }, text)),
  );

export function checkboxes(legend, options) {
  const boxes = options.map(([value]) => el("input", { type: "checkbox", value }));
  const labels = options.map(([, text], at) => el("label", { class: "check" }, boxes[at], text));
  return {
    boxes,
    node: el("fieldset", {}, el("legend", {}, legend), labels),
    chosen: () => boxes.filter((box) => box.checked).map((box) => box.value),
  };
}

export function zoneSelect(chosen, ...firstOptions) {
  const zones = new Set([chosen, "UTC", ...Intl.supportedValuesOf("timeZone")].filter(Boolean));
  return select([...firstOptions, ...[...zones].sort().map((zone) => [zone, zone])], chosen);
}

/** Runs one action at a time, and shows what it returns or why it failed. */
export function outcome() {
  const node = el("div", { class: "outcome", role: "status" });
  let busy = false;
  async function run(action, meanwhile) {
    if (busy) return;
    busy = true;
    show(node, meanwhile && hint(meanwhile));
    try {
      show(node, await action());
    } catch (error) {
      show(node, el("p", { class: "failure" }, `That did not work: ${error.message}`));
    } finally {
      busy = false;
    }
  }
  return { node, run };
}

export function form(onsubmit, ...children) {
  const submit = (event) => {
    event.preventDefault();
    onsubmit();
  };
  return el("form", { onsubmit: submit }, children);
}

export const submitButton = (text) => el("button", { class: "primary" }, text);

export function shownOnce(label, secret, help) {
  const box = el("input", { class: "secret", readonly: true, value: secret });
  box.addEventListener("focus", () => box.select());
  return el("div", { class: "once" }, field(label, box, `Copy it now: it is shown once. ${help}`));
}
