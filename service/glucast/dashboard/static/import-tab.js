import { isSimulated } from "./condition.js";
import { button, card, el, hint } from "./dom.js";
import { UNITS, counted, deviceZone } from "./format.js";
import { field, outcome, select, zoneSelect } from "./forms.js";
import { linkTo } from "./route.js";

const FROM_FILE = ["", "As the file shows"];

export function importTab(session, patient) {
  // A token that cannot read the settings leaves the zone to them, rather than override it unseen.
  const zone = patient.settings
    ? zoneSelect(patient.settings.timezone ?? deviceZone())
    : zoneSelect("", ["", "The patient's own"]);
  const order = select([
    FROM_FILE,
    ["dmy", "Day first"],
    ["mdy", "Month first"],
    ["ymd", "Year first"],
  ]);
  const unit = select([FROM_FILE, ...UNITS]);
  const result = outcome();
  const retry = button("Try the same file again", "retry", () => send(lastFile), { hidden: true });
  let lastFile;

  function send(file) {
    if (!file) return;
    result.run(async () => {
      lastFile = file;
      const query = { tz: zone.value, date_order: order.value, unit: unit.value };
      try {
        const done = await session.call("POST", `${patient.path}/imports`, { query, body: file });
        retry.hidden = true;
        session.refresh();
        return summary(file, done, session.may("read") && linkTo(patient.id));
      } catch (error) {
        retry.hidden = false;
        throw error;
      }
    }, `Importing ${file.name}…`);
  }

  const chooser = el("input", {
    type: "file",
    onchange: () => {
      send(chooser.files[0]);
      chooser.value = "";
    },
  });
  const dropZone = el(
    "label",
    {
      class: "drop",
      ondragover: () => dropZone.classList.add("over"),
      ondragleave: () => dropZone.classList.remove("over"),
      ondrop: ({ dataTransfer: { files } }) => {
        dropZone.classList.remove("over");
        if (files.length <= 1) return send(files[0]);
        result.run(() => Promise.reject(new Error("drop one file at a time")));
      },
    },
    el("strong", {}, "Drop an export file here, or choose one"),
    el("span", {}, "Dexcom Clarity, LibreView, CareLink, Nightscout, Tidepool, xDrip+, plain CSV"),
    chooser,
  );

  const node = card(
    "Import a file",
    isSimulated(patient.id) &&
      el("p", { class: "warning" }, "This patient is simulated. Add a new one for your own data."),
    el(
      "div",
      { class: "fields" },
      field("Time zone", zone, "Of the times in the file, where it does not say."),
      field("Date order", order),
      field("Glucose unit", unit),
    ),
    dropZone,
    result.node,
    retry,
  );
  return { node };
}

function summary(file, done, chartLink) {
  const held = done.duplicates + done.events.duplicates;
  const remarks = [
    done.timezone && `Times were read in ${done.timezone}.`,
    held > 0 && `Already held: ${counted(held, "record")}.`,
    ...Object.entries(done.skipped).map(
      ([why, count]) => `Skipped ${counted(count, "row")}: ${why}.`,
    ),
    ...done.notes,
  ];
  const amounts = `${counted(done.accepted, "reading")} and ${counted(done.events.accepted, "event")}`;
  return el(
    "div",
    { class: "once" },
    el("p", {}, el("strong", {}, `Imported ${amounts}`), ` from ${file.name} (${done.layout}).`),
    remarks.filter(Boolean).map((remark) => hint(remark)),
    chartLink && el("a", { href: chartLink }, "See the chart"),
  );
}
