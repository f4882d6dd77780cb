// Choosing and opening the browser's audio input.

import { byId, html } from "./elements.js";
import { recall, remember } from "./memory.js";

export const PROCESSING = {
  echo_cancellation: "echoCancellation",
  noise_suppression: "noiseSuppression",
  auto_gain_control: "autoGainControl",
};
const METER_MS = 50;

const close = (stream) => stream.getTracks().forEach((track) => track.stop());

/** Names are given only once the microphone is allowed, so ask for it if there are none. */
async function inputs() {
  const found = async () => (await navigator.mediaDevices.enumerateDevices()).filter((each) => each.kind === "audioinput");
  if (!(await found()).some(({ label }) => label)) close(await openInput());
  return found();
}

/**
 * Open exactly the chosen input: if a stethoscope is unplugged, the phone's own must not stand in.
 * It is known by its name, since some browsers change the ids at each load. Release 1.1.0 kept the id.
 */
export async function openInput(chosen) {
  const audio = Object.fromEntries(Object.values(PROCESSING).map((name) => [name, false]));
  if (chosen) {
    const input = (await inputs()).find(({ label, deviceId }) => [label, deviceId].includes(chosen));
    if (!input) throw new DOMException(chosen, "NotFoundError");
    audio.deviceId = { exact: input.deviceId };
  }
  return navigator.mediaDevices.getUserMedia({ audio });
}

export async function listInputs() {
  const [found, chosen] = [await inputs(), recall("input") ?? ""];
  const name = found.find(({ deviceId }) => deviceId === chosen)?.label ?? chosen;
  const names = new Set([...found.map(({ label }) => label), name].filter(Boolean));
  byId("input").replaceChildren(byId("input").options[0], ...[...names].map((each) => html("option", { value: each }, each)));
  byId("input").value = name;
}

/** A phone may record its own microphone under a stethoscope's name. Only a person can tell. */
async function passesTapTest(chosen) {
  const [context, dialog] = [new AudioContext(), byId("tapping")];
  const stream = await openInput(chosen).catch(() => null);
  const analyser = new AnalyserNode(context, { fftSize: 4096 });
  const samples = new Float32Array(analyser.fftSize);
  if (stream) context.createMediaStreamSource(stream).connect(analyser);
  const metering = setInterval(() => {
    analyser.getFloatTimeDomainData(samples);
    byId("level").value = Math.max(...samples.map(Math.abs), 0.8 * byId("level").value);
  }, METER_MS);
  dialog.returnValue = "";
  dialog.showModal();
  await new Promise((resolve) => dialog.addEventListener("close", resolve, { once: true }));
  clearInterval(metering);
  if (stream) close(stream);
  context.close();
  return dialog.returnValue === "yes";
}

byId("input").addEventListener("change", async ({ target: { value } }) => {
  if (!value || (await passesTapTest(value))) remember("input", value);
  await listInputs().catch(() => {});
});
