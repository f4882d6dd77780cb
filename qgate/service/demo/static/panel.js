// The demo's panel, which moves, disturbs and unplugs the simulated patch.

import { get, send } from "/console/static/api.js";
import { device, displace } from "/console/static/chest.js";
import { byId, svg, write } from "/console/static/elements.js";
import { recall } from "/console/static/memory.js";
import { _ } from "/console/static/messages.js";

const NUDGE_MM = 20;
const PATH = "/demo/patch";

const form = byId("simulator");
const reach_mm = Number(form.dataset.reachMm);
const hint = svg("text", { class: "hint", y: 78 }, _("Drag me"));
let offset_mm = [0, 0];
let isSending = false;
let isStale = false;

function moveTo(wanted_mm) {
  offset_mm = wanted_mm.map((mm) => Math.round(Math.min(Math.max(mm, -reach_mm), reach_mm)));
  displace(offset_mm);
  const cm = Math.round(Math.hypot(...offset_mm) / 10);
  write(byId("distance"), cm ? _("It is {cm} cm from the target.", { cm }) : _("It is on the target."));
}

/** Send changes one at a time, so that an older one cannot arrive after a newer. */
async function tell() {
  hint.remove();
  isStale = true;
  if (isSending) return;
  isSending = true;
  while (isStale) {
    isStale = false;
    const ticked = new FormData(form);
    const handling = { offset_mm, noises: ticked.getAll("noises"), unplugged: ticked.has("unplugged") };
    await send(PATH, handling, { method: "PUT" }).catch(() => {}); // The page reports an outage.
  }
  isSending = false;
}

function drag(start) {
  const from_mm = offset_mm;
  const mmPerPixel = 1 / device.getScreenCTM().a;
  const follow = ({ clientX, clientY }) => {
    const [right, up] = [clientX - start.clientX, start.clientY - clientY];
    moveTo([from_mm[0] + right * mmPerPixel, from_mm[1] + up * mmPerPixel]);
  };
  const letGo = () => {
    device.removeEventListener("pointermove", follow);
    device.classList.remove("held");
    tell();
  };
  start.preventDefault();
  device.setPointerCapture(start.pointerId);
  device.classList.add("held");
  device.addEventListener("pointermove", follow);
  device.addEventListener("lostpointercapture", letGo, { once: true });
}

function nudge({ target }) {
  if (!target.matches("button")) return;
  const way = target.value.split(",").map(Number);
  moveTo(way.some(Boolean) ? offset_mm.map((mm, axis) => mm + NUDGE_MM * way[axis]) : [0, 0]);
  tell();
}

const now = await get(PATH);
form.hidden = recall("device") === ""; // The microphone is real, so there is no patch to move.
if (!form.hidden) {
  moveTo(now.offset_mm);
  device.append(hint);
  device.addEventListener("pointerdown", drag);
}
form.elements.unplugged.checked = now.unplugged;
for (const box of form.elements.noises) box.checked = now.noises.includes(box.value);
form.addEventListener("change", tell);
form.addEventListener("click", nudge);
// Browsers ignore `touch-action` inside an SVG, and would scroll the page instead.
device.addEventListener("touchstart", (event) => event.preventDefault(), { passive: false });
