// The admin's list of patients, most at risk first.

import { patientPath } from "./api.js";
import { ageMs, alarmKind, concern, trend, whyNotCurrent } from "./condition.js";
import { button, el, hint, show, tag } from "./dom.js";
import { age, chance, reading } from "./format.js";
import { field, form, outcome, submitButton } from "./forms.js";
import { linkTo } from "./route.js";

const PAGE_SIZE = 200;

export function patientList(session) {
  const rows = el("ul", { class: "patients" });
  const more = el("div", { class: "more" });
  let patients = [];
  let pages = 1;
  let partial = false;
  let loads = 0;

  async function fetchPages(count, alarming) {
    const found = [];
    let after = "";
    for (let page = 0; page < count && after !== null; page++) {
      const query = { after, alarming, limit: PAGE_SIZE };
      const reply = await session.call("GET", "patients", { query });
      found.push(...reply.patients);
      after = reply.next;
    }
    return { found, partial: after !== null };
  }

  async function load() {
    const thisLoad = ++loads;
    const listed = await fetchPages(pages, false);
    // The API pages by id, and no alarm may hide on a page that was not asked for.
    const alarming = listed.partial ? (await fetchPages(Infinity, true)).found : [];
    if (thisLoad !== loads) return;
    patients = [...new Map([...listed.found, ...alarming].map((each) => [each.id, each])).values()];
    patients.sort((one, other) => concern(other.forecast) - concern(one.forecast));
    partial = listed.partial;
  }

  function showMore() {
    pages += 1;
    session.refresh();
  }

  function draw(openId) {
    show(
      rows,
      patients.map((each) => row(session, each, each.id === openId)),
    );
    show(
      more,
      partial && [
        hint(`Everyone with an alarm, and the first ${pages * PAGE_SIZE} by id.`),
        button("Show more", "more", showMore),
      ],
    );
  }

  const heading = el("h2", {}, "Patients ", el("small", {}, "most at risk first"));
  const attributes = { class: "side", "aria-label": "Patients", tabindex: -1 };
  const node = el("nav", attributes, heading, rows, more, opener(session));
  return { node, load, draw, firstId: () => patients[0]?.id };
}

function row(session, { id, forecast }, isOpen) {
  const notCurrent = whyNotCurrent(forecast, session.connected());
  const kind = forecast.alarm && alarmKind(forecast.alarm.kind);
  const risk = forecast.low_risk?.within_30;
  const outlook = risk == null ? "Chance of a low not known" : `Low in 30 min: ${chance(risk)}`;
  const shown = notCurrent ? el("small", {}, notCurrent) : value(session, forecast);
  const link = el(
    "a",
    { href: linkTo(id), "data-key": id, "aria-current": isOpen && "page" },
    el("span", { class: "name" }, id),
    el("span", { class: "value" }, shown),
    el(
      "span",
      { class: "detail" },
      kind ? tag(`${kind.sign} ${kind.name}`, kind.tone) : !notCurrent && outlook,
    ),
    el("span", { class: "age" }, forecast.current && age(ageMs(forecast))),
  );
  return el("li", {}, link);
}

function value(session, { current }) {
  const { arrow, words } = trend(current.rate_per_minute);
  return [
    reading(current.value, session.unit()),
    arrow && el("span", { role: "img", "aria-label": words }, ` ${arrow}`),
    el("small", {}, ` ${session.unit()}`),
  ];
}

function opener(session) {
  const id = el("input", { required: true, maxlength: 64, autocapitalize: "none" });
  const result = outcome();
  const add = async () => {
    const wanted = id.value.trim();
    // An empty patch creates a patient, and changes nothing in one who exists.
    await session.call("PATCH", patientPath(wanted), { body: {} });
    location.hash = linkTo(wanted);
    id.value = "";
    node.open = false;
  };
  const node = el(
    "details",
    {},
    el("summary", {}, "Add or open a patient"),
    form(
      () => result.run(add),
      field("Patient id", id, "Letters, digits, dots, dashes and underscores. Avoid real names."),
      submitButton("Add or open"),
    ),
    result.node,
  );
  return node;
}
