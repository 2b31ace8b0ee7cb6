// Some choices need a setting of the service itself. These are the steps, for a home computer.

import { el } from "./dom.js";
import { copyField, isLoopback } from "./sharing.js";

const NETWORKS = "GLUCAST_WEBHOOK_ALLOWED_NETWORKS";
const VENDORS = "--vendor-sources";
const HOME_NETWORKS = "192.168.0.0/16,10.0.0.0/8,172.16.0.0/12";

/** Passes a refusal on, with the steps that would lift it as its `help`. `url` is the user's. */
export function withOperatorHelp(error, url) {
  if (error.message.includes(VENDORS)) error.help = vendorSteps();
  else if (url && error.message.includes(NETWORKS))
    error.help = networkSteps(new URL(url).hostname);
  throw error;
}

const vendorSteps = () =>
  steps(
    "This way in is unofficial, so it is off until you turn it on.",
    `glucast serve ${VENDORS}`,
  );

function networkSteps(host) {
  const own = /^[\d.]+$/.test(host)
    ? `${host}/32`
    : host.startsWith("[") && `${host.slice(1, -1)}/128`;
  const networks = own || (isLoopback(host) ? "127.0.0.0/8,::1/128" : HOME_NETWORKS);
  return steps(
    "An address on the internet must start with https. " +
      "One in your own network must be allowed first.",
    `${NETWORKS}=${networks} glucast serve`,
  );
}

const steps = (why, command) =>
  el(
    "div",
    { class: "steps stack" },
    el("strong", {}, why),
    el(
      "ol",
      {},
      el("li", {}, "Leave this page open. In the terminal where glucast runs, press Ctrl-C."),
      el(
        "li",
        {},
        copyField(
          "Start it again in the same folder with",
          command,
          "Keep any options that you gave before. In a checkout, write .venv/bin/glucast.",
        ),
      ),
      el("li", {}, "Come back, and press the button above again. Nothing is lost."),
    ),
    el("small", {}, "If someone else runs glucast for you, send them that line."),
  );
