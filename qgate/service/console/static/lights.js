// One sensor's light. Each state has a mark and a word of its own, as well as a colour.

import { svg } from "./elements.js";
import { _ } from "./messages.js";

export const LIGHTS = {
  strong: { word: _("Strong"), mark: "M-4.5 4.5v-2M0 4.5v-5.5M4.5 4.5v-9" },
  enough: { word: _("Enough"), mark: "M-2.25 4v-2.5M2.25 4v-7" },
  faint: { word: _("Too faint"), mark: "M-3.5 0h7" },
  faulty: { word: _("Faulty"), mark: "M-3.5-3.5l7 7M3.5-3.5l-7 7" },
  waiting: { word: _("Not yet known"), mark: "M0 0h.01" },
};
const RADIUS = 10;

export const faultsOf = (sensor) => sensor.faults.filter((fault) => fault !== "not_heart_sound");

export function stateOf(sensor) {
  if (!sensor?.band) return "waiting";
  // A sensor may pass in spite of a fault that lies outside its window.
  if (faultsOf(sensor).length && !sensor.eligible) return "faulty";
  if (sensor.faults.includes("not_heart_sound")) return "faint";
  return { good: "strong", moderate: "enough", poor: "faint" }[sensor.band];
}

export function light(state, { x = 0, y = 0 } = {}, radius = RADIUS) {
  return svg(
    "g",
    { class: `light ${state}`, transform: `translate(${x} ${y}) scale(${radius / RADIUS})` },
    svg("circle", { r: RADIUS }),
    svg("path", { d: LIGHTS[state].mark }),
  );
}

/** The lights in words, such as "Strong: 2. Too faint: 4." */
export function describe(sensors) {
  const counts = Object.entries(LIGHTS)
    .map(([state, { word }]) => [sensors.filter((each) => stateOf(each) === state).length, word])
    .filter(([count]) => count)
    .map(([count, word]) => `${word}: ${count}.`);
  return counts.join(" ");
}
