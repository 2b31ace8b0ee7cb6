// One patient: their alarms, and the tabs that the token's scopes allow.

import { alarmBanners } from "./alarm-banners.js";
import { patientPath } from "./api.js";
import { alarmKind, isSimulated, trend, whyNotCurrent } from "./condition.js";
import { card, el, hint, show, tag } from "./dom.js";
import { reading, wallClock } from "./format.js";
import { importTab } from "./import-tab.js";
import { overviewTab } from "./overview-tab.js";
import { linkTo } from "./route.js";
import { settingsTab } from "./settings-tab.js";
import { tokensTab } from "./tokens-tab.js";
import { webhooksTab } from "./webhooks-tab.js";

// `make(session, patient)` returns {node}, with `load` for each poll and `draw` for each tick.
const TABS = [
  { id: "overview", name: "Overview", scope: "read", make: overviewTab },
  { id: "import", name: "Import", scope: "write", make: importTab },
  { id: "tokens", name: "Tokens", scope: "manage", make: tokensTab },
  { id: "webhooks", name: "Webhooks", scope: "manage", make: webhooksTab },
  { id: "settings", name: "Settings", scope: "manage", make: settingsTab },
];

export function patientPage(session, id) {
  const path = patientPath(id);
  // Gains settings, forecast, alarms and snoozes, as far as the token may read them.
  const patient = { id, path, clock: wallClock() };
  const tabs = TABS.filter((each) => session.may(each.scope));
  const tabLinks = el("nav", { class: "tabs", "aria-label": "Sections" });
  const banners = alarmBanners(session, patient);
  const body = el("div", { class: "stack" });
  let wanted, open;
  let loads = 0;

  async function fetchState() {
    const get = (part, ...scopes) =>
      session.may(...scopes) ? session.call("GET", path + part) : null;
    // With nothing to read, this still notices a lost connection or a revoked token.
    if (!session.may("read", "manage")) await session.call("GET", "me");
    const [settings, forecast, alarms, snoozes] = await Promise.all([
      get("", "read", "manage"),
      ...["/forecast", "/alarms", "/snooze"].map((part) => get(part, "read")),
    ]);
    return { settings, forecast, alarms, snoozes, clock: wallClock(settings?.timezone) };
  }

  async function load() {
    const thisLoad = ++loads;
    try {
      const state = await fetchState();
      if (thisLoad !== loads) return;
      Object.assign(patient, state);
      if (open?.id !== wanted.id) {
        open = { id: wanted.id, ...wanted.make(session, patient) };
        body.replaceChildren(open.node);
      }
      await open.load?.();
    } catch (error) {
      if (error.status !== 404 && error.status !== 422) throw error;
      open = patient.forecast = null;
      body.replaceChildren(card("No such patient", hint(error.message)));
    }
  }

  function openTab(tabId) {
    wanted = tabs.find((each) => each.id === tabId) ?? tabs[0];
    const link = (tab) => {
      const current = tab === wanted && "page";
      const attributes = { href: linkTo(id, tab.id), "data-key": tab.id, "aria-current": current };
      return el("a", attributes, tab.name);
    };
    show(tabLinks, tabs.length > 1 && tabs.map(link));
  }

  function draw() {
    banners.draw();
    open?.draw?.();
  }

  function headline() {
    const { forecast } = patient;
    if (!forecast) return "";
    const value = ({ value, rate_per_minute }) =>
      `${reading(value, session.unit())} ${trend(rate_per_minute).arrow}`.trim();
    const now = whyNotCurrent(forecast, true) ?? value(forecast.current);
    return forecast.alarm ? `${alarmKind(forecast.alarm.kind).name} · ${now}` : now;
  }

  const heading = el("h1", {}, id, " ", isSimulated(id) && tag("Simulated data"));
  const top = el("div", { class: "patient-top" }, heading, tabLinks);
  const node = el("div", { class: "stack" }, top, banners.node, body);
  const preferredUnit = () => patient.settings?.display_unit;
  return { id, node, load, openTab, draw, headline, preferredUnit };
}
