// Speech and vibration, if the operator wants them, and a screen that stays awake.

import { byId } from "./elements.js";
import { recall, remember } from "./memory.js";
import { LANGUAGE } from "./messages.js";

const BUZZES_MS = { good: [400], poor: [120, 120, 120, 120, 120], fair: [120, 120, 120] };
const CAN = { speech: "speechSynthesis" in window, vibration: "vibrate" in navigator };

let said = null;
let isBuzzing = false;

/** Say each new step once. While samples are being taken, any sound would be in them. */
export function cue({ isSampling, isQuiet, tone, context, headline, sentence }) {
  if (isSampling) {
    said = null;
    if (CAN.speech) speechSynthesis.cancel();
    if (isBuzzing) navigator.vibrate(0);
    isBuzzing = false;
    return;
  }
  const step = [context, headline, sentence].join();
  if (isQuiet || step === said) return;
  said = step;
  if (byId("speech").checked) {
    speechSynthesis.cancel();
    speechSynthesis.speak(Object.assign(new SpeechSynthesisUtterance(`${headline}. ${sentence}`), { lang: LANGUAGE }));
  }
  // A browser refuses, and complains, until the page has been touched.
  if (byId("vibration").checked && navigator.userActivation?.hasBeenActive !== false) {
    isBuzzing = navigator.vibrate(BUZZES_MS[tone] ?? [60]);
  }
}

/** The browser lets the lock go whenever the page is hidden. It may refuse, to save its battery. */
function keepAwake() {
  if (!document.hidden) navigator.wakeLock?.request("screen").catch(() => {});
}

for (const [name, isPossible] of Object.entries(CAN)) {
  const box = byId(name);
  box.closest("label").hidden = !isPossible;
  box.checked = isPossible && recall(name) === "true";
  box.addEventListener("change", () => remember(name, box.checked));
}
document.addEventListener("visibilitychange", keepAwake);
byId("go").addEventListener("click", keepAwake); // An iPhone grants it only on a tap.
keepAwake();
