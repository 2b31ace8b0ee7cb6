import { card, el, hint } from "./dom.js";
import { field, form, input, outcome, select, submitButton } from "./forms.js";
import { withOperatorHelp } from "./operator-help.js";
import { receiverList, whatAndWhen } from "./receivers.js";
import { copyField } from "./sharing.js";

const EVERYONE = "webhooks";

export function webhooksTab(session, patient) {
  const own = `${patient.path}/webhooks`;
  const bases = { [own]: null, ...(session.isAdmin && { [EVERYONE]: "All patients" }) };
  const list = receiverList(session, patient, bases, (hook) => hook.url, "None.");
  const url = input({ type: "url", required: true, placeholder: "https://app.example/hook" });
  const sending = whatAndWhen(patient);
  const owner = select([
    [own, "This patient"],
    [EVERYONE, "All patients"],
  ]);
  const added = outcome();

  async function add() {
    const body = { url: url.value, ...sending.chosen() };
    const { secret } = await session
      .call("POST", owner.value, { body })
      .catch((error) => withOperatorHelp(error, body.url));
    url.value = "";
    session.refresh();
    const help = "Copy it now: it is shown once. A Standard Webhooks library verifies with it.";
    return el("div", { class: "once" }, copyField("Signing secret", secret, help));
  }

  const node = el(
    "div",
    { class: "pair" },
    card("Webhooks", hint("A webhook tells a program of alarms."), list.nodes),
    card(
      "Add a webhook",
      form(
        () => added.run(add),
        field("Address", url),
        sending.nodes,
        session.isAdmin && field("For", owner),
        submitButton("Add webhook"),
      ),
      added.node,
    ),
  );
  return { node, load: list.load };
}
