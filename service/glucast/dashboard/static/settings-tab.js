import { button, card, el, hint, notice } from "./dom.js";
import { outcome } from "./forms.js";
import { settingsForm } from "./settings-form.js";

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
    if (hadFocus) holder.querySelector("button.primary").focus();
  }

  function save(patch) {
    saved.run(async () => {
      await session.call("PATCH", patient.path, { body: patch });
      await session.refresh();
      return notice("success", "Saved.");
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
        "Removes this patient's readings, settings, sources, recipients and tokens, and ends their alarms.",
      ),
      button("Erase this patient", "erase", () => erased.run(erase)),
      erased.node,
    ),
  );
  return { node, load, draw };
}
