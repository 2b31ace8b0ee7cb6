// Signing in and out.

import { connect } from "./api.js";
import { card, el, hint } from "./dom.js";
import { field, form, outcome, submitButton } from "./forms.js";
import { startSession } from "./session.js";
import { forget, recall, remember } from "./storage.js";

const RETRY_MS = 3_000;
const page = document.getElementById("page");
let endCurrent = () => {};

async function signIn(token) {
  const call = connect(token);
  const identity = await call("GET", "me");
  endCurrent();
  endCurrent = startSession(call, identity, signOut);
}

function signOut(reason) {
  forget("token");
  history.replaceState(null, "", location.pathname);
  showSignIn(reason);
}

function showSignIn(reason) {
  endCurrent();
  // The input has no name, so even a plain form submission could not put the token in a URL.
  const token = el("input", { type: "password", required: true, autocomplete: "off" });
  const stay = el("input", { type: "checkbox" });
  const result = outcome();
  const submit = async () => {
    const given = token.value.trim();
    await signIn(given);
    forget("token");
    remember("token", given, stay.checked);
  };
  const content = card(
    "Sign in",
    reason && el("p", { class: "failure", role: "alert" }, reason),
    form(
      () => result.run(submit),
      field("Token", token, "The admin token, or a patient's token."),
      el("label", { class: "check" }, stay, "Stay signed in on this device"),
      submitButton("Sign in"),
    ),
    result.node,
    hint("The admin token is in the file admin-token, in the service's data folder."),
  );
  page.replaceChildren(el("main", { class: "sign-in" }, content));
  document.title = reason ? "Signed out · glucast" : "glucast";
  token.focus();
}

/** A link carries its token in the fragment, which a browser never sends. */
function takeTokenFromLink() {
  const found = location.hash.match(/^#token=([^&]*)&?(.*)/);
  if (!found) return false;
  history.replaceState(null, "", location.pathname + (found[2] && `#${found[2]}`));
  const token = new URLSearchParams(`token=${found[1].replaceAll("+", "%2B")}`).get("token");
  remember("token", token, false);
  resume(token);
  return true;
}

async function resume(token) {
  endCurrent();
  page.replaceChildren();
  try {
    await signIn(token);
  } catch (error) {
    if (error.status === 401) return signOut("That token is unknown or revoked.");
    showSignIn(`Not connected: ${error.message}. Trying again.`);
    retryQuietly(token);
  }
}

function retryQuietly(token) {
  const retry = () => signIn(token).catch((error) => error.status === 401 && resume(token));
  const timer = setInterval(retry, RETRY_MS);
  endCurrent = () => clearInterval(timer);
}

addEventListener("hashchange", takeTokenFromLink);
// A file dropped beside the drop zone would replace the page.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => event.preventDefault());

if (!takeTokenFromLink()) {
  if (recall("token")) resume(recall("token"));
  else showSignIn();
}
