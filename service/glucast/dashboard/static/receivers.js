// What recipients and webhooks share: what they are sent, their list, and their test.

import { ALARMS, USUAL_KINDS, alarmKind } from "./condition.js";
import { button, el, hint, notice, show, tag } from "./dom.js";
import { checkboxes, field, outcome } from "./forms.js";

const TEST_CHECKS = 40;
const TEST_CHECK_MS = 500;

/** The fields that say what a new receiver is told of, and when. */
export function whatAndWhen({ settings }) {
  const kinds = checkboxes(
    "Send",
    Object.entries(ALARMS).map(([kind, { name }]) => [kind, name]),
  );
  for (const box of kinds.boxes)
    box.checked = USUAL_KINDS.includes(box.value) || Boolean(settings.alarms.high);
  const wait = el("input", { type: "number", value: 0, min: 0, max: 720, required: true });
  const help = "0 is at once. A second person can be told only when nobody has answered.";

  function chosen() {
    if (!kinds.chosen().length) throw new Error("choose at least one kind of alarm");
    return { kinds: kinds.chosen(), after_minutes: +wait.value };
  }

  return { nodes: [kinds.node, field("Wait for an answer first (minutes)", wait, help)], chosen };
}

/** Resolves to how it went once it is delivered, and throws if it is not. */
export async function sendTest(session, path) {
  const { id } = await session.call("POST", `${path}/test`);
  for (let check = 0; check < TEST_CHECKS; check++) {
    await new Promise((resolve) => setTimeout(resolve, TEST_CHECK_MS));
    const tries = await session.call("GET", `${path}/deliveries`);
    const attempt = tries.find((each) => each.id === id);
    if (!attempt) continue;
    await session.refresh();
    if (attempt.outcome !== "delivered") throw new Error(`the test ${howItWent(attempt)}`);
    return howItWent(attempt);
  }
  throw new Error("the test has had no answer yet");
}

/** `bases` maps the path of each collection to a tag for its entries, or to null. */
export function receiverList(session, patient, bases, titleOf, ifNone) {
  const list = el("div", { class: "entries" });
  const changed = outcome();

  async function remove(receiver) {
    if (!confirm(`Delete ${titleOf(receiver)}? No alarm will reach it again.`)) return;
    await session.call("DELETE", receiver.path);
    await session.refresh();
  }

  async function receiversAt([base, label]) {
    const withLastTry = async (receiver) => {
      const path = `${base}/${receiver.id}`;
      const tries = await session.call("GET", `${path}/deliveries`).catch((error) => {
        // Deleted since it was listed.
        if (error.status === 404) return [];
        throw error;
      });
      return {
        ...receiver,
        path,
        label,
        lastTry: tries.find((each) => each.outcome !== "superseded"),
      };
    };
    return Promise.all((await session.call("GET", base)).map(withLastTry));
  }

  function entry(receiver) {
    const { id, kinds, after_minutes: wait, label, lastTry } = receiver;
    const test = async () =>
      notice("success", `The test was ${await sendTest(session, receiver.path)}.`);
    const last =
      lastTry && `Last try, ${patient.clock.dated(lastTry.time)}: ${howItWent(lastTry)}.`;
    return el(
      "div",
      { class: "entry", role: "group", "aria-label": titleOf(receiver) },
      el("p", {}, el("strong", {}, titleOf(receiver)), " ", label && tag(label)),
      receiver.disabled &&
        notice("failure", "Disabled: it gets no alarms until a test is delivered."),
      hint(
        kinds.map((kind) => alarmKind(kind).name).join(", "),
        wait ? `; after ${wait} minutes without an answer.` : "; at once.",
      ),
      lastTry && lastTry.outcome !== "delivered"
        ? notice("failure", last)
        : hint(last || "Never tested."),
      el(
        "div",
        { class: "actions" },
        button("Send a test", `test-${id}`, () => changed.run(test, "Sending a test…")),
        button("Delete", `delete-${id}`, () => changed.run(() => remove(receiver))),
      ),
    );
  }

  async function load() {
    const receivers = (await Promise.all(Object.entries(bases).map(receiversAt))).flat();
    show(list, receivers.length ? receivers.map(entry) : hint(ifNone));
  }

  return { nodes: [list, changed.node], load };
}

function howItWent({ outcome, status, detail }) {
  const cause = [status && `HTTP ${status}`, detail].filter(Boolean).join(", ");
  return (outcome === "disabled" ? "failed" : outcome) + (cause && ` (${cause})`);
}
