// The API is always read in mg/dL and UTC; only these functions convert.

export const MINUTE_MS = 60_000;
export const HOUR_MS = 60 * MINUTE_MS;
export const MGDL = "mg/dL";
export const MMOL = "mmol/L";
export const UNITS = [MGDL, MMOL].map((unit) => [unit, unit]);

const SENSOR_LOW_MGDL = 39;
const SENSOR_HIGH_MGDL = 401;

export const mgdlPer = (unit) => (unit === MMOL ? 18.016 : 1);

export const glucose = (mgdl, unit, extraDigits = 0) =>
  (mgdl / mgdlPer(unit)).toFixed((unit === MMOL ? 1 : 0) + extraDigits);

/** Sensors give no number beyond their range. */
export function reading(mgdl, unit) {
  if (mgdl <= SENSOR_LOW_MGDL) return `<${glucose(SENSOR_LOW_MGDL + 1, unit)}`;
  return mgdl === SENSOR_HIGH_MGDL ? `>${glucose(mgdl - 1, unit)}` : glucose(mgdl, unit);
}

export function chance(probability) {
  if (probability < 0.01) return "<1%";
  return probability > 0.99 ? ">99%" : `${Math.round(probability * 100)}%`;
}

export function duration(ms) {
  const minutes = Math.floor(ms / MINUTE_MS);
  const hours = Math.floor(minutes / 60);
  if (hours >= 48) return `${Math.floor(hours / 24)} days`;
  if (!hours) return minutes ? `${minutes} min` : "<1 min";
  return minutes % 60 ? `${hours} h ${minutes % 60} min` : `${hours} h`;
}

export const age = (ms) => `${duration(Math.max(ms, 0))} ago`;

export const counted = (count, noun) =>
  `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

export const deviceZone = () => Intl.DateTimeFormat().resolvedOptions().timeZone;

const clocks = new Map();

/** Times in a zone: the device's when there is none, or when this browser does not know it. */
export function wallClock(zone) {
  if (!clocks.has(zone)) {
    try {
      clocks.set(zone, newWallClock(zone ?? deviceZone()));
    } catch {
      clocks.set(zone, newWallClock(undefined));
    }
  }
  return clocks.get(zone);
}

function newWallClock(timeZone) {
  const hours = { timeZone, hour: "2-digit", minute: "2-digit", hourCycle: "h23" };
  const time = new Intl.DateTimeFormat("en-GB", hours);
  const dated = new Intl.DateTimeFormat("en-GB", { ...hours, day: "numeric", month: "short" });
  return {
    zone: timeZone ?? time.resolvedOptions().timeZone,
    time: (when) => time.format(new Date(when)),
    dated: (when) => dated.format(new Date(when)),
  };
}
