// Taking a recording as a file, dropped anywhere on the page or chosen.

import { Problem, submit } from "./api.js";
import { byId } from "./elements.js";
import { _ } from "./messages.js";

export const chooseFile = () => byId("file").click();

export function onFiles(use, isWanted = () => true) {
  const input = byId("file");
  const zone = byId("drop");
  const hasFiles = (event) => event.dataTransfer.types.includes("Files");

  input.addEventListener("change", () => {
    if (input.files.length && isWanted()) use([...input.files]);
    input.value = ""; // Or choosing the same file again would do nothing.
  });
  addEventListener("dragover", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault(); // Even if it is not wanted, or the browser would leave the page for it.
    zone.hidden = !isWanted();
  });
  zone.addEventListener("dragleave", () => (zone.hidden = true));
  addEventListener("drop", (event) => {
    if (!hasFiles(event)) return;
    event.preventDefault();
    zone.hidden = true;
    if (isWanted()) use([...event.dataTransfer.files]);
  });
}

/** Resolves to the decision. The file's name is never sent, as it may be the patient's. */
export async function assessFile(files, labels) {
  const refuse = (detail) => new Problem({ code: "bad_file", detail });
  const limit_mb = Number(byId("file").dataset.limitMb);
  if (files.length !== 1) throw refuse(_("Use one file at a time."));
  if (/^image\/|^application\/pdf$/.test(files[0].type)) throw refuse(_("It is a picture or a document, not a recording."));
  // The daemon hangs up on such a file, which a browser reports as a lost connection.
  if (files[0].size > limit_mb * 2 ** 20) throw refuse(_("It is larger than {size} MB.", { size: limit_mb }));
  const content = await files[0].arrayBuffer().catch(() => {
    throw refuse(_("It could not be opened. If it is a folder, choose a file inside it."));
  });
  const given = Object.entries(labels).filter(([, value]) => value);
  return submit(`/v1/assessments?${new URLSearchParams(given)}`, content);
}
