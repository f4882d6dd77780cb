// The first page: open an examination, or check one file.

import { troubleWith, verdictOn } from "./advice.js";
import { send } from "./api.js";
import { byId } from "./elements.js";
import { assessFile, chooseFile, onFiles } from "./files.js";
import { recall, remember } from "./memory.js";
import { notify } from "./notices.js";

const form = byId("patient");
const { subject, device, sex, age_years, bmi, clothing } = form.elements;
const newKey = () => crypto.getRandomValues(new Uint32Array(4)).join("-");
// Keep the idempotency key until the form changes, so a double tap opens one examination.
let key = newKey();

async function begin(event) {
  event.preventDefault();
  const covariates = {
    sex: sex.value || null,
    age_years: age_years.value ? age_years.valueAsNumber : null,
    bmi: bmi.value ? bmi.valueAsNumber : null,
    clothing: clothing.value.trim() || null,
  };
  try {
    const patient = { subject: subject.value.trim(), covariates };
    const { id } = await send("/v1/examinations", patient, { key });
    location.assign(`/console/record/${id}`);
  } catch (problem) {
    notify(byId("refusal"), troubleWith(problem));
  }
}

async function check(files) {
  const place = byId("verdict");
  notify(place, { tone: "plain", headline: "Checking", sentence: files[0].name });
  try {
    const { assessment } = await assessFile(files, { subject: subject.value.trim() });
    notify(place, { ...verdictOn(assessment), details: [files[0].name] });
  } catch (problem) {
    notify(place, troubleWith(problem, "That file could not be used"));
  }
  place.scrollIntoView({ block: "nearest" });
}

form.addEventListener("submit", begin);
form.addEventListener("input", () => (key = newKey()));
// Unfold an invalid field, or the browser cannot show what is wrong with it.
form.addEventListener("invalid", ({ target }) => target.closest("details")?.toggleAttribute("open", true), true);
byId("choose").addEventListener("click", chooseFile);
onFiles(check);

if (device) {
  device.value = recall("device");
  if (!device.value) device.selectedIndex = 0;
  device.addEventListener("change", () => remember("device", device.value));
}
for (const time of document.querySelectorAll("time")) {
  const style = { dateStyle: "medium", timeStyle: "short" };
  time.textContent = new Date(time.dateTime).toLocaleString(undefined, style);
}
