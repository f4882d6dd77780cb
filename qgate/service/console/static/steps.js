// Which one step the operator is at, from what the daemon says. Nothing here touches the page.

import { adviceOn, verdictOn } from "./advice.js";

export const SITE_OUTCOMES = {
  pass: { tone: "good", word: "Good recording" },
  no_usable_recording: { tone: "poor", word: "No usable recording" },
  unfinished: { tone: "plain", word: "Not recorded" },
};
const ENDINGS = {
  complete: { tone: "good", headline: "All done" },
  refer: { tone: "poor", headline: "A place could not be recorded" },
  incomplete: { tone: "fair", headline: "Ended early" },
};
const REFER = {
  headline: "No usable recording here",
  sentence: "After this examination, refer the patient to a clinician.",
  arrow_deg: null,
};
const CHECKING = { headline: "Checking the recording", sentence: "You can let go now." };

/**
 * A step has words, perhaps a `site` and readings for the drawing, and a `button`.
 * Its `action` is what that button does, and without one the button waits.
 */
export function stepOf(state) {
  const step = ordinaryStep(state);
  if (state.outage) return { site: step.site, ...state.outage, button: "Reconnecting" };
  if (state.trouble && step.action) return { ...step, arrow_deg: null, ...state.trouble };
  return step;
}

function ordinaryStep(state) {
  const { examination, take, last_try, seen, waiting } = state;
  if (!examination) return { headline: "One moment", sentence: "", button: "One moment" };
  if (take) return recording(state);
  if (waiting) return { ...ordinaryStep({ ...state, waiting: null }), ...waiting, action: null };
  if (last_try && last_try.record_id !== seen) {
    const site = examination.sites.find(({ site }) => site === last_try.site);
    if (site.outcome !== "unfinished" || examination.due) return result(state, site);
  }
  return examination.due ? placing(state) : summary(state);
}

function placing({ examination, places, device }) {
  const { title, instruction } = places.get(examination.due.site);
  return {
    ...due(examination),
    headline: title,
    sentence: instruction,
    ...start(device, "Start recording"),
  };
}

function recording({ examination, take }) {
  const step = { ...due(examination), site: take.site, sensors: take.live?.sensors };
  if (take.state === "starting") {
    const sentence = "Hold the device flat on the chest and keep still.";
    return { ...step, headline: "Starting", sentence, button: "Starting", canStop: true };
  }
  if (take.state !== "recording") return { ...step, ...CHECKING, button: "Checking" };
  return {
    ...step,
    ...adviceOn(take.live?.guidance ?? { message: "Listening." }),
    button: "Recording",
    left_s: Math.max(1, Math.ceil(take.duration_s - take.elapsed_s)),
    share: take.elapsed_s / take.duration_s,
    canStop: true,
  };
}

function result({ examination, last_try, device }, { site, outcome, tries }) {
  const { assessment, channels } = last_try;
  const step = { ...verdictOn(assessment), site, channels, sensors: assessment.sensors };
  if (outcome === "unfinished") {
    const context = `Not good enough yet · ${triesLeft(examination, tries)}`;
    return { ...step, context, ...start(device, "Record again") };
  }
  const onward = {
    context: placeNumber(examination, site),
    action: "next",
    button: examination.due ? "Next place" : "See the summary",
  };
  if (outcome === "pass") return { ...step, ...onward };
  return { ...step, ...onward, ...REFER };
}

function summary({ examination }) {
  const { outcome, advice } = examination;
  return {
    ...ENDINGS[outcome],
    context: "Summary",
    sentence: advice,
    action: "finish",
    button: "Next patient",
    isSummary: true,
  };
}

function start(device, button) {
  if (device?.has_driver) return { action: "record", button, takesFile: true };
  return { action: "choose", button: "Choose the recording", takesFile: true };
}

function due(examination) {
  if (!examination.due) return {};
  const { site, attempt } = examination.due;
  const again = attempt > 1 ? ` · try ${attempt} of ${examination.protocol.max_tries}` : "";
  return { site, context: placeNumber(examination, site) + again };
}

function placeNumber({ protocol: { sites } }, site) {
  return `Place ${sites.indexOf(site) + 1} of ${sites.length}`;
}

function triesLeft({ protocol }, tries) {
  const left = protocol.max_tries - tries.length;
  return left === 1 ? "1 try left" : `${left} tries left`;
}
