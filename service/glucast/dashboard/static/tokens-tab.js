import { button, card, el, hint, show, table } from "./dom.js";
import { checkboxes, field, form, outcome, submitButton } from "./forms.js";
import { newTokenDetails } from "./sharing.js";

const SCOPES = [
  ["read", "Read: see readings, forecasts and alarms"],
  ["write", "Write: upload readings, acknowledge and snooze"],
  ["manage", "Manage: settings, sources, who is told, tokens and erasing"],
];

export function tokensTab(session, patient) {
  const path = `${patient.path}/tokens`;
  const list = el("div");
  const name = el("input", { maxlength: 64, placeholder: "phone" });
  // A token can grant only the scopes that it has.
  const scopes = checkboxes(
    "It may",
    SCOPES.filter(([scope]) => session.may(scope)),
  );
  for (const box of scopes.boxes) box.checked = box.value !== "manage";
  const [made, revoked] = [outcome(), outcome()];

  async function create() {
    if (!scopes.chosen().length) throw new Error("choose at least one thing that it may do");
    const body = { name: name.value, scopes: scopes.chosen() };
    const { token } = await session.call("POST", path, { body });
    name.value = "";
    session.refresh();
    return newTokenDetails(session, token, body.scopes);
  }

  async function revoke(token) {
    if (!confirm(`Revoke ${token.name || token.id}? An app that uses it will stop working.`))
      return;
    await session.call("DELETE", `${path}/${token.id}`);
    await session.refresh();
  }

  async function load() {
    const tokens = await session.call("GET", path);
    const row = (token) => [
      token.name || token.id,
      token.scopes.join(", "),
      patient.clock.dated(token.created_at),
      button("Revoke", token.id, () => revoked.run(() => revoke(token)), {
        "aria-label": `Revoke ${token.name || token.id}`,
      }),
    ];
    show(list, tokens.length ? table(["Name", "May", "Made", ""], tokens.map(row)) : hint("None."));
  }

  const node = el(
    "div",
    { class: "pair" },
    card(
      "Make a token for an app or a person",
      form(() => made.run(create), field("Name", name), scopes.node, submitButton("Make token")),
      made.node,
    ),
    card("Tokens", list, revoked.node),
  );
  return { node, load };
}
