// The first page: open an examination, or check one file.

import { troubleWith, troubleWithFile, verdictOn } from "./advice.js";
import { get, newKey, send } from "./api.js";
import { canScan, scan } from "./barcode.js";
import { byId, write } from "./elements.js";
import { assessFile, chooseFile, onFiles } from "./files.js";
import { recall, remember } from "./memory.js";
import { LANGUAGE, _, codeFrom } from "./messages.js";
import { notify } from "./notices.js";

const form = byId("patient");
const { subject, device, sex, age_years, height_cm, weight_kg, clothing } = form.elements;
const numberIn = (field) => (field.value ? field.valueAsNumber : null);
const refuse = (problem) => notify(byId("refusal"), troubleWith(problem));
// Keep the idempotency key until the form changes, so a double tap opens one examination.
let key = newKey();
let hasAsked = false;

async function begin() {
  if (!hasAsked) {
    const [open] = await get(`/console/record/open?${new URLSearchParams({ subject: codeFrom(subject.value) })}`);
    if (open) return askAbout(open);
  }
  hasAsked = true;
  const covariates = {
    sex: sex.value || null,
    age_years: numberIn(age_years),
    height_cm: numberIn(height_cm),
    weight_kg: numberIn(weight_kg),
    clothing: clothing.value.trim() || null,
  };
  const { id } = await send("/v1/examinations", { subject: codeFrom(subject.value), covariates }, { key });
  location.assign(`/console/record/${id}`);
}

function askAbout({ id, subject, actor }) {
  write(byId("twice-who"), _("{name} has an open examination for {code}.", { name: actor, code: subject }));
  byId("twice-resume").href = `/console/record/${id}`;
  byId("twice").showModal();
}

function onChange() {
  [key, hasAsked] = [newKey(), false];
  write(byId("whole"), subject.scrollWidth > subject.clientWidth ? subject.value : "");
  const bmi = numberIn(weight_kg) / (numberIn(height_cm) / 100) ** 2;
  const shown = bmi.toLocaleString(LANGUAGE, { maximumFractionDigits: 1, numberingSystem: "latn" });
  write(byId("bmi"), bmi > 0 && bmi < Infinity ? _("BMI: {bmi}", { bmi: shown }) : "");
}

async function scanCode() {
  try {
    subject.value = (await scan()) ?? subject.value;
    onChange();
  } catch {
    notify(byId("refusal"), { tone: "fair", headline: _("The camera cannot be used"), sentence: _("Type the code instead.") });
  }
}

async function check(files) {
  const place = byId("verdict");
  notify(place, { tone: "plain", headline: _("Checking"), sentence: files[0].name });
  try {
    const { assessment } = await assessFile(files, {});
    notify(place, { ...verdictOn(assessment), details: [files[0].name] });
  } catch (problem) {
    notify(place, troubleWithFile(problem));
  }
  place.scrollIntoView({ block: "nearest" });
}

form.addEventListener("submit", (event) => {
  event.preventDefault();
  begin().catch(refuse);
});
byId("twice").addEventListener("submit", ({ submitter }) => {
  hasAsked = submitter.value === "yes";
  if (hasAsked) begin().catch(refuse);
});
form.addEventListener("input", onChange);
// Unfold an invalid field, or the browser cannot show what is wrong with it.
form.addEventListener("invalid", ({ target }) => target.closest("details")?.toggleAttribute("open", true), true);
byId("scan").hidden = !canScan;
byId("scan").addEventListener("click", scanCode);
byId("choose").addEventListener("click", chooseFile);
onFiles(check);

if (device) {
  device.selectedIndex = Math.max(0, [...device.options].findIndex(({ value }) => value === recall("device")));
  device.addEventListener("change", () => remember("device", device.value));
}
