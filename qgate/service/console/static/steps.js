// Which one step the operator is at, from what the daemon says. Nothing here touches the page.

import { adviceOn, verdictOn } from "./advice.js";
import { _ } from "./messages.js";

export const SITE_OUTCOMES = {
  pass: { tone: "good", word: _("Good recording") },
  no_usable_recording: { tone: "poor", word: _("No usable recording") },
  unfinished: { tone: "plain", word: _("Not recorded") },
};
const ENDINGS = {
  complete: { tone: "good", headline: _("All done") },
  refer: { tone: "poor", headline: _("A place could not be recorded") },
  incomplete: { tone: "fair", headline: _("Ended early") },
  unverified: { tone: "fair", headline: _("This examination cannot be verified"), sentence: _("Examine again, or refer to a clinician.") },
};
const VOID = { tone: "plain", headline: _("This examination is void"), sentence: _("Its recordings will not be used.") };
const REFER = {
  sentence: _("No usable recording here. After this examination, refer the patient to a clinician."),
  arrow_deg: null,
  remedy: null,
};
const KEEP_STILL = _("The recording may be going on, so keep the device still until the count ends.");
const STALLED = {
  tone: "fair",
  headline: _("No sound is arriving"),
  sentence: _("The page that was recording is closed or offline. Wait for it, or stop this recording."),
  button: _("One moment"),
  canStop: true,
};
const CHECKING = { headline: _("Checking the recording"), sentence: _("You can let go now."), button: _("Checking") };

/**
 * A step has words, perhaps a `site` and readings for the drawing, and a `button`.
 * Its `action` is what that button does, and without one the button waits.
 */
export function stepOf(state) {
  if (state.capture) return capturing(state);
  const step = ordinaryStep(state);
  if (state.outage) {
    // The device goes on recording without the page, so the countdown must go on too.
    const counting = step.share < 1 && { left_s: step.left_s, share: step.share, sentence: KEEP_STILL, remedy: "listening" };
    return { site: step.site, isSampling: step.isSampling, isQuiet: true, ...state.outage, ...counting, button: _("Reconnecting") };
  }
  if (state.trouble && step.action) {
    // The trouble takes the headline, so the place's name moves to the line above it.
    const { context = step.context } = step.takesFile ? due(state, { named: true }) : {};
    return { ...step, context, arrow_deg: null, ...state.trouble };
  }
  return step;
}

function ordinaryStep(state) {
  const { examination, take, last_try, seen, waiting, wasOpen } = state;
  if (!examination) return { headline: _("One moment"), sentence: "", button: _("One moment"), isQuiet: true };
  if (take) return recording(state, take);
  if (waiting) return { ...ordinaryStep({ ...state, waiting: null }), isQuiet: true, ...waiting, action: null };
  if (wasOpen && last_try && last_try.record_id !== seen && !isSetAside(examination)) {
    const site = examination.sites.find(({ site }) => site === last_try.site);
    if (site.outcome !== "unfinished" || examination.due) return result(state, site);
  }
  return examination.due ? placing(state) : summary(state);
}

/** Whether nothing of the examination may be relied on. */
export const isSetAside = ({ voided, outcome }) => voided || outcome === "unverified";

function placing(state) {
  const { title, instruction } = state.places.get(state.examination.due.site);
  return { ...due(state), headline: title, sentence: instruction, ...start(state.device, _("Start recording")) };
}

function recording(state, take) {
  const step = { ...due(state, { named: true }), site: take.site, sensors: take.live?.sensors };
  if (!["starting", "recording"].includes(take.state)) return { ...step, ...CHECKING };
  if (take.actor !== state.me) step.footnote = _("{name} is making this recording.", { name: take.actor });
  if (take.isStalled) return { ...step, sensors: [], ...STALLED };
  Object.assign(step, adviceOn(take.live?.guidance ?? { codes: ["listening"] }), { canStop: true, isSampling: true });
  if (take.state === "starting") return { ...step, headline: _("Starting"), button: _("Starting") };
  return {
    ...step,
    button: _("Recording"),
    left_s: Math.max(1, Math.ceil(take.duration_s - take.elapsed_s)),
    share: take.elapsed_s / take.duration_s,
  };
}

/** This browser's own take. It goes by the samples in hand, whatever has reached the daemon. */
function capturing(state) {
  const { take, isSampling, isOffline, elapsed_s, duration_s } = state.capture;
  const own = { actor: state.me, site: state.examination.due.site, elapsed_s, duration_s };
  const step = recording(state, { ...own, live: isOffline ? null : take?.live, state: isSampling ? "recording" : "assessing" });
  if (!isOffline) return step;
  return { ...step, canStop: true, footnote: _("No connection. Nothing is lost while this page stays open.") };
}

function result(state, { site, outcome, tries }) {
  const { examination, last_try, device, places } = state;
  const { assessment, channels, source } = last_try;
  const step = { ...verdictOn(assessment), site, channels, sensors: assessment.sensors, sources: [source] };
  const { title } = places.get(site);
  if (outcome === "unfinished") {
    const left = _("Tries left: {count}", { count: examination.protocol.max_tries - tries.length });
    return { ...step, context: `${title} · ${left}`, ...start(device, _("Record again")) };
  }
  const onward = {
    context: `${title} · ${placeNumber(examination, site)}`,
    action: "next",
    button: examination.due ? _("Next place") : _("See the summary"),
  };
  return { ...step, ...onward, ...(outcome === "pass" ? {} : REFER) };
}

function summary({ examination: { outcome, advice, voided, sites } }) {
  return {
    ...(voided ? VOID : { sentence: _(advice), ...ENDINGS[outcome] }),
    context: _("Summary"),
    action: "finish",
    button: _("Next patient"),
    sources: sites.flatMap(({ tries }) => tries.map(({ source }) => source)),
    isSummary: true,
  };
}

function start(device, button) {
  if (device.has_driver || device.isMicrophone) return { action: "record", button, takesFile: true };
  return { action: "choose", button: _("Choose the recording"), takesFile: true };
}

function due({ examination, places }, { named = false } = {}) {
  if (!examination.due) return {};
  const { site, attempt } = examination.due;
  const again = attempt > 1 && _("Try {number} of {count}", { number: attempt, count: examination.protocol.max_tries });
  const parts = [named && places.get(site).title, !(named && again) && placeNumber(examination, site), again];
  return { site, context: parts.filter(Boolean).join(" · ") };
}

function placeNumber({ protocol: { sites } }, site) {
  return _("Place {number} of {count}", { number: sites.indexOf(site) + 1, count: sites.length });
}
