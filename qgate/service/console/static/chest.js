// The chest, with the device on it. One unit is 1 mm, and the patient's left is on the right.

import { byId, svg } from "./elements.js";
import { layOut } from "./layout.js";
import { describe, light, stateOf } from "./lights.js";
import { _ } from "./messages.js";
import { icon } from "./notices.js";

const VIEW = { top: -66, bottom: 280, halfWidth: 222 };
const MIDDLE = { x: 0, y: 95 };
const RIM_MM = 7;
const ARROW = "M-26-9H0V-22L28 0 0 22V9H-26Z";
const ARROW_MM = 30; // Half its length.

const drawing = byId("chest").querySelector("svg");
const marks = svg("g", { class: "marks" });
const target = svg("g", { class: "target" }, svg("circle", { r: 15 }), svg("circle", { r: 4 }));
const pad = svg("g", { class: "pad" });
const lights = svg("g", {});
const arrow = svg("g", { class: "arrow" }, svg("path", { d: ARROW }));
export const device = svg("g", { class: "device" }, pad, lights);
drawing.append(marks, target, device, arrow);
const [right, left] = drawing.querySelectorAll("#sides text");
[right.textContent, left.textContent] = [_("Patient's right"), _("Patient's left")];
// From the edges inwards, so that a long translation is not cut off.
for (const [label, x, anchor] of [[right, -VIEW.halfWidth, "start"], [left, VIEW.halfWidth, "end"]]) {
  label.setAttribute("x", x);
  label.setAttribute("text-anchor", anchor);
}

let shown = null;
let layout = null;
let offset = { x: 0, y: 0 };

const onScreen = ([x, up]) => ({ x, y: -up });
const reach = (along) => Math.max(0, ...layout.lights.map(along)) + layout.radius_mm + RIM_MM;
const clamp = (value, low, high) => Math.min(Math.max(value, low), high);

/** Show the device at a place, or, given `outcomes`, a mark at every place instead. */
export function showChest(picture) {
  if (picture.channels !== shown?.channels) drawPad(picture.channels);
  shown = picture;
  const { place, sensors, arrow_deg, outcomes } = picture;
  const site = place?.position_mm ? onScreen(place.position_mm) : MIDDLE;
  const centre = { x: site.x + offset.x, y: site.y + offset.y };
  const view = fitView(picture.places);

  drawing.classList.toggle("unmapped", Boolean(place && !place.position_mm));
  drawing.classList.toggle("finished", Boolean(outcomes));
  target.style.translate = `${site.x}px ${site.y}px`;
  device.style.translate = `${centre.x}px ${centre.y}px`;
  const byName = new Map(sensors.map((sensor) => [sensor.name, sensor]));
  lights.replaceChildren(
    ...layout.lights.map((at) => light(stateOf(byName.get(at.name)), at, layout.radius_mm)),
  );
  pointArrow(arrow_deg, centre, view);
  marks.replaceChildren(...(outcomes ?? []).filter(({ place }) => place.position_mm).map(mark));
  const where = place ? _("The device is at: {place}.", { place: place.title }) : "";
  drawing.setAttribute("aria-label", `${_("The chest, from the front.")} ${where} ${describe(sensors)}`);
}

/** Draw the device away from its site. Only the demo knows where the device really is. */
export function displace(offset_mm) {
  offset = onScreen(offset_mm);
  if (shown) showChest(shown);
}

function drawPad(channels) {
  layout = layOut(channels);
  const d = [
    ...layout.lights.map(({ x, y }) => `M${x} ${y}h0`),
    ...layout.neighbours.map(([a, b]) => `M${a.x} ${a.y}L${b.x} ${b.y}`),
  ].join("");
  pad.replaceChildren(svg("path", { d, "stroke-width": 2 * (layout.radius_mm + RIM_MM) }));
}

/** Size the view for the device at every place, so that it does not change between places. */
function fitView(places) {
  const sites = [MIDDLE, ...places.filter((p) => p.position_mm).map((p) => onScreen(p.position_mm))];
  const furthest = (along) => Math.max(...sites.map(along)) + reach(along);
  const half = Math.max(VIEW.halfWidth, furthest(({ x }) => x), furthest(({ x }) => -x));
  const top = Math.min(VIEW.top, -furthest(({ y }) => -y));
  const bottom = Math.max(VIEW.bottom, furthest(({ y }) => y));
  drawing.setAttribute("viewBox", `${-half} ${top} ${2 * half} ${bottom - top}`);
  return { half, top, bottom };
}

/** Draw the arrow from the device's edge. 0° is the patient's left, and 90° is the head. */
function pointArrow(degrees, centre, { half, top, bottom }) {
  arrow.toggleAttribute("hidden", degrees == null);
  if (degrees == null) return;
  const radians = (degrees * Math.PI) / 180;
  const way = onScreen([Math.cos(radians), Math.sin(radians)]);
  const out_mm = reach(({ x, y }) => x * way.x + y * way.y) + ARROW_MM;
  const x = clamp(centre.x + out_mm * way.x, ARROW_MM - half, half - ARROW_MM);
  const y = clamp(centre.y + out_mm * way.y, top + ARROW_MM, bottom - ARROW_MM);
  arrow.setAttribute("transform", `translate(${x} ${y}) rotate(${-degrees})`);
}

function mark({ place, tone }) {
  const { x, y } = onScreen(place.position_mm);
  const sign = svg("g", { transform: "translate(-10 -10)" }, ...icon(tone).children);
  return svg("g", { class: tone, transform: `translate(${x} ${y})` }, svg("circle", { r: 16 }), sign);
}
