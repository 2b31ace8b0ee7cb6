import { ALARMS, alarmKind } from "./condition.js";
import { button, card, el, hint, show, tag } from "./dom.js";
import { checkboxes, field, form, outcome, select, shownOnce, submitButton } from "./forms.js";

const EVERYONE = "webhooks";
const TEST_CHECKS = 40;
const TEST_CHECK_MS = 500;

export function webhooksTab(session, patient) {
  const own = `${patient.path}/webhooks`;
  const list = el("div", { class: "hooks" });
  const url = el("input", { type: "url", required: true, placeholder: "https://app.example/hook" });
  const kinds = checkboxes(
    "Send",
    Object.entries(ALARMS).map(([kind, { name }]) => [kind, name]),
  );
  for (const box of kinds.boxes) box.checked = true;
  const owner = select([
    [own, "This patient"],
    [EVERYONE, "All patients"],
  ]);
  const [added, changed] = [outcome(), outcome()];

  async function add() {
    if (!kinds.chosen().length) throw new Error("choose at least one kind of alarm");
    const body = { url: url.value, kinds: kinds.chosen() };
    const { secret } = await session.call("POST", owner.value, { body });
    url.value = "";
    session.refresh();
    return shownOnce("Signing secret", secret, "A Standard Webhooks library verifies with it.");
  }

  async function test(hook) {
    const { id } = await session.call("POST", `${hook.path}/test`);
    for (let check = 0; check < TEST_CHECKS && node.isConnected; check++) {
      await new Promise((resolve) => setTimeout(resolve, TEST_CHECK_MS));
      const tries = await session.call("GET", `${hook.path}/deliveries`);
      const attempt = tries.find((each) => each.id === id);
      if (!attempt) continue;
      await session.refresh();
      if (attempt.outcome !== "delivered") throw new Error(`the test ${howItWent(attempt)}`);
      return el("p", { class: "success" }, `The test was ${howItWent(attempt)}.`);
    }
    throw new Error("the test has had no answer yet");
  }

  async function remove(hook) {
    if (!confirm(`Delete this webhook? No alarm will reach ${hook.url} again.`)) return;
    await session.call("DELETE", hook.path);
    await session.refresh();
  }

  async function hooksAt(base) {
    const withLastTry = async (hook) => {
      const path = `${base}/${hook.id}`;
      const tries = await session.call("GET", `${path}/deliveries`).catch((error) => {
        // Deleted since it was listed.
        if (error.status === 404) return [];
        throw error;
      });
      return { ...hook, path, lastTry: tries[0], forEveryone: base === EVERYONE };
    };
    return Promise.all((await session.call("GET", base)).map(withLastTry));
  }

  function entry(hook) {
    const { lastTry } = hook;
    const runTest = () => changed.run(() => test(hook), "Sending a test…");
    return el(
      "div",
      { class: "hook", role: "group", "aria-label": hook.url },
      el("p", {}, el("strong", {}, hook.url), " ", hook.forEveryone && tag("All patients")),
      hook.disabled &&
        el("p", { class: "failure" }, "Disabled: it gets no alarms until a test is delivered."),
      hint(hook.kinds.map((kind) => alarmKind(kind).name).join(", ")),
      lastTry && hint(`Last try, ${patient.clock.dated(lastTry.time)}: ${howItWent(lastTry)}.`),
      el(
        "div",
        { class: "actions" },
        button("Send a test", `test-${hook.id}`, runTest),
        button("Delete", `delete-${hook.id}`, () => changed.run(() => remove(hook))),
      ),
    );
  }

  async function load() {
    const bases = session.isAdmin ? [own, EVERYONE] : [own];
    const hooks = (await Promise.all(bases.map(hooksAt))).flat();
    show(list, hooks.length ? hooks.map(entry) : hint("None yet. Add one to be told of alarms."));
  }

  const node = el(
    "div",
    { class: "pair" },
    card(
      "Add a webhook",
      form(
        () => added.run(add),
        field("Address", url, "Public https, unless the operator has admitted its network."),
        kinds.node,
        session.isAdmin && field("For", owner),
        submitButton("Add webhook"),
      ),
      added.node,
    ),
    card("Webhooks", list, changed.node),
  );
  return { node, load };
}

function howItWent({ outcome, status, detail }) {
  const cause = [status && `HTTP ${status}`, detail].filter(Boolean).join(", ");
  return (outcome === "disabled" ? "failed" : outcome) + (cause && ` (${cause})`);
}
