import { alarmHistory } from "./alarm-history.js";
import { serverNowMs } from "./clock.js";
import { dayBounds, dayChart } from "./day-chart.js";
import { card, el, show } from "./dom.js";
import { currentRoute, linkTo } from "./route.js";

export function historyTab(session, patient) {
  const chart = dayChart((day) => (location.hash = linkTo(patient.id, "history", { day })));
  const alarms = el("div");
  const get = (part, query) => session.call("GET", patient.path + part, { query });
  let oldest, loaded;
  let loads = 0;

  async function load() {
    const thisLoad = ++loads;
    const { clock } = patient;
    oldest ??= (await get("/readings", { limit: 1 }))[0]?.time;
    const today = clock.dayOf(serverNowMs());
    const held = [oldest ? clock.dayOf(oldest) : today, today];
    const newest = clock.dayOf(patient.forecast.current?.time ?? serverNowMs());
    const wanted = currentRoute().day;
    const isHeld = /^\d{4}-\d\d-\d\d$/.test(wanted) && Date.parse(wanted) && wanted <= today;
    const day = isHeld && wanted >= held[0] ? wanted : newest;
    const [since, endMs] = dayBounds(day, clock);
    const query = { since, until: endMs - 1 };
    const [readings, events] = await Promise.all([get("/readings", query), get("/events", query)]);
    if (thisLoad === loads) loaded = { day, held, since, endMs, readings, events };
  }

  function draw() {
    if (!loaded) return;
    const { day, held, since, endMs, readings, events } = loaded;
    const { clock, settings } = patient;
    const lowMgdl = settings.alarms.low_threshold;
    chart.draw(day, held, { readings, events, lowMgdl, unit: session.unit(), clock });
    const began = (alarm) => Date.parse(alarm.since) >= since && Date.parse(alarm.since) < endMs;
    show(alarms, alarmHistory(patient.alarms.filter(began), clock, "None is on record."));
  }

  const node = el("div", { class: "stack" }, chart.node, card("Alarms that day", alarms));
  return { node, load, draw };
}
