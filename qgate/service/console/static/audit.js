// An auditor's two checks: verify the whole log, and replay one decision.

import { submit } from "./api.js";
import { byId } from "./elements.js";
import { notify } from "./notices.js";

const DIFFERENCES_SHOWN = 8;

async function verify() {
  const { verified, size, fault } = await submit("/v1/log/verify");
  if (!verified) {
    const details = ["Keep the files as they are."];
    return { tone: "alarm", headline: "The log fails verification", sentence: `First fault: ${fault.detail}.`, details };
  }
  return {
    tone: "good",
    headline: `All ${size.toLocaleString("en")} entries verify`,
    sentence: "By this daemon's own key. To rule out a rewrite, verify an export with a key and a checkpoint that you have kept.",
  };
}

async function replay({ record }) {
  const { outcome, assessment, differences, software } = await submit(`/v1/records/${record}/replay`);
  const [tone, headline] = {
    identical: ["good", "The replay is identical"],
    within_tolerance: ["good", "The replay is the same, within tolerance"],
    different: ["poor", "The replay differs from this record"],
  }[outcome];
  const telling = [...differences.filter((each) => !each.tolerated), ...software];
  const details = telling.slice(0, DIFFERENCES_SHOWN).map(({ field, recorded, replayed }) =>
    `${field}: recorded as ${JSON.stringify(recorded)}, and now ${JSON.stringify(replayed)}`,
  );
  const sentence = `Decided again from the stored samples, with the recorded policy and model, it is a ${assessment.verdict}.`;
  return { tone, headline, sentence, details };
}

for (const [id, check] of Object.entries({ verify, replay })) {
  const button = byId(id);
  button?.addEventListener("click", async () => {
    if (button.ariaDisabled === "true") return;
    button.ariaDisabled = "true"; // `disabled` would take the keyboard's place away.
    notify(byId("finding"), { tone: "plain", headline: "Checking", sentence: "This may take a while." });
    const failure = ({ detail }) => ({ tone: "fair", headline: "That did not work", sentence: detail });
    notify(byId("finding"), await check(button.dataset).catch(failure));
    button.ariaDisabled = "false";
  });
}
