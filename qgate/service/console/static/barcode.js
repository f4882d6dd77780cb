// Reading a patient's code with the camera, in the browsers that can. No picture leaves the page.

import { pause } from "./api.js";
import { byId } from "./elements.js";

const LOOK_EVERY_MS = 150;

export const canScan = "BarcodeDetector" in window;

/** Resolves to the code, or to null if the dialog is closed first. Rejects if there is no camera. */
export async function scan() {
  const [dialog, video] = [byId("scanning"), byId("viewfinder")];
  const camera = await navigator.mediaDevices.getUserMedia({ video: { facingMode: "environment" } });
  try {
    const detector = new BarcodeDetector();
    video.srcObject = camera;
    dialog.showModal();
    await video.play();
    while (dialog.open) {
      const found = await detector.detect(video);
      if (found.length === 1) return found[0].rawValue; // With two in view, either could be meant.
      await pause(LOOK_EVERY_MS);
    }
    return null;
  } finally {
    for (const track of camera.getTracks()) track.stop();
    dialog.close();
  }
}
