// Draws readings, the forecast, meals and doses as SVG, at a given size in pixels.

import { TARGET_TOP_MGDL } from "./condition.js";
import { svg } from "./dom.js";
import { HOUR_MS, MINUTE_MS, MMOL, glucose, mgdlPer } from "./format.js";

const MARGIN = { left: 34, right: 6, top: 20, bottom: 62 };
const LOWEST_MGDL = 30;
const LEAST_TOP_MGDL = 210;
// The service interpolates across no longer a gap, and neither does the line.
const MAX_GAP_MS = 21 * MINUTE_MS;
const ALL_HORIZONS = 12;
// Every zone's offset is a whole number of these.
const QUARTER_HOUR_MS = 15 * MINUTE_MS;
const TIME_LABEL_PX = 58;
const EVENT_LABEL_PX = 46;

export function plot(scene, width, height) {
  const { readings, ahead, endMs, spanMs, isPast } = scene;
  const [left, right] = [MARGIN.left, width - MARGIN.right];
  const [top, bottom] = [MARGIN.top, height - MARGIN.bottom];
  const [firstMs, lastMs] = [endMs - spanMs, endMs + (isPast ? spanMs / 50 : HOUR_MS)];
  const highs = [...readings.map((each) => each.value), ...ahead.map((each) => each.upper)];
  const topMgdl = Math.max(LEAST_TOP_MGDL, ...highs.map((mgdl) => mgdl + 10));
  const pxPerMs = (right - left) / (lastMs - firstMs);
  const x = (ms) => Math.min(left + (ms - firstMs) * pxPerMs, right);
  const y = (mgdl) =>
    bottom - (Math.max(mgdl - LOWEST_MGDL, 0) / (topMgdl - LOWEST_MGDL)) * (bottom - top);
  const area = { x, y, left, right, top, bottom, firstMs, lastMs, topMgdl, pxPerMs };
  const layers = [glucoseAxis, timeAxis, forecast, trace, mealsAndDoses];
  const node = svg(
    "g",
    {},
    layers.map((layer) => layer(scene, area)),
  );
  return { ...area, node, msAt: (px) => firstMs + (px - left) / pxPerMs };
}

const label = (text, x, y, anchor, kind) =>
  svg("text", { x, y, "text-anchor": anchor, class: kind }, text);

const through = (points) =>
  `M${points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L")}`;

function glucoseAxis({ lowMgdl, unit }, { y, left, right, topMgdl }) {
  const others = (unit === MMOL ? [7, 14, 18, 22] : [125, 250, 325, 400])
    .map((level) => level * mgdlPer(unit))
    .filter((mgdl) => mgdl < topMgdl);
  const rule = (mgdl, kind) => [
    svg("line", { class: kind, x1: left, x2: right, y1: y(mgdl), y2: y(mgdl) }),
    label(glucose(mgdl, unit), left - 6, y(mgdl) + 4, "end", `${kind}-label`),
  ];
  const height = y(lowMgdl) - y(TARGET_TOP_MGDL);
  return [
    svg("rect", { class: "target", x: left, y: y(TARGET_TOP_MGDL), width: right - left, height }),
    [...others, TARGET_TOP_MGDL].map((mgdl) => rule(mgdl, "grid")),
    rule(lowMgdl, "threshold"),
  ];
}

function timeAxis({ clock, endMs, isPast, readings }, area) {
  const { x, left, right, top, bottom, firstMs, lastMs, pxPerMs } = area;
  const everyHours = [1, 2, 3, 6].find((hours) => hours * HOUR_MS * pxPerMs > TIME_LABEL_PX) ?? 12;
  const nodes = [svg("line", { class: "grid", x1: left, x2: right, y1: bottom, y2: bottom })];
  const startMs = Math.ceil(firstMs / QUARTER_HOUR_MS) * QUARTER_HOUR_MS;
  for (let ms = startMs; x(ms) < right - 12; ms += QUARTER_HOUR_MS) {
    const [hour, minute] = clock.time(ms).split(":").map(Number);
    if (minute || hour % everyHours) continue;
    nodes.push(
      svg("line", { class: "grid", x1: x(ms), x2: x(ms), y1: bottom, y2: bottom + 5 }),
      label(clock.time(ms), x(ms), bottom + 18, "middle"),
    );
  }
  if (!isPast) {
    nodes.push(
      svg("line", { class: "now", x1: x(endMs), x2: x(endMs), y1: top - 4, y2: bottom }),
      label("now", x(endMs), top - 9, "middle"),
    );
  }
  if (!readings.length) nodes.push(label("No readings", x((firstMs + lastMs) / 2), top, "middle"));
  return nodes;
}

function forecast({ forecast: source, ahead }, { x, y }) {
  if (!ahead.length) return [];
  // A model that gives only some horizons says nothing about the times between them.
  if (ahead.length < ALL_HORIZONS) {
    return ahead.map(({ ms, mean, lower, upper }) => {
      const height = y(lower) - y(upper);
      return [
        svg("rect", { class: "band", x: x(ms) - 5, y: y(upper), width: 10, height, rx: 3 }),
        svg("circle", { class: "mean-point", cx: x(ms), cy: y(mean), r: 3.5 }),
      ];
    });
  }
  const start = [x(Date.parse(source.current.time)), y(source.current.value)];
  const along = (name) => ahead.map((each) => [x(each.ms), y(each[name])]);
  const outline = [start, ...along("upper"), ...along("lower").reverse()];
  return [
    svg("path", { class: "band", d: `${through(outline)}Z` }),
    svg("path", { class: "mean", d: through([start, ...along("mean")]) }),
  ];
}

function trace({ readings, lowMgdl, forecast: source }, { x, y }) {
  const runs = [];
  readings.forEach((each, index) => {
    if (!index || each.ms - readings[index - 1].ms > MAX_GAP_MS) runs.push([]);
    runs.at(-1).push([x(each.ms), y(each.value)]);
  });
  const dot = ({ ms, value }, kind, r) =>
    svg("circle", { class: kind, cx: x(ms), cy: y(value), r });
  return [
    // Going through its first point twice makes a lone reading show as a dot.
    runs.map((run) => svg("path", { class: "trace", d: through([run[0], ...run]) })),
    readings.filter((each) => each.value < lowMgdl).map((each) => dot(each, "low-point", 3)),
    source && readings.length > 0 && dot(readings.at(-1), "newest", 5),
  ];
}

function mealsAndDoses({ events }, { x, right, bottom }) {
  function lane(kind, rows, level, shape, unit) {
    return rows.map(({ ms, value }, index) => {
      const room = (rows[index + 1] ? x(rows[index + 1].ms) : right + MARGIN.right) - x(ms);
      const amount = `${Number(value.toFixed(1))} ${unit}`;
      return [
        svg("path", { class: kind, d: `M${x(ms)} ${level - 5}${shape}` }),
        room >= EVENT_LABEL_PX && label(amount, x(ms) + 8, level + 4, "start"),
      ];
    });
  }
  const isMeal = (each) => each.type === "carbs";
  return [
    lane("carbs", events.filter(isMeal), bottom + 35, "l5 9h-10z", "g"),
    lane(
      "insulin",
      events.filter((each) => !isMeal(each)),
      bottom + 52,
      "l5 5-5 5-5-5z",
      "U",
    ),
  ];
}
