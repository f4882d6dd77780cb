// An examination. The daemon holds its state, so a reload or a lost connection loses nothing.

import { INTERRUPTED, LOST, TELL_SOMEONE, troubleWith, troubleWithFile } from "./advice.js";
import { Problem, get, pause, send } from "./api.js";
import { cue } from "./cues.js";
import { byId, write } from "./elements.js";
import { assessFile, chooseFile, onFiles } from "./files.js";
import { listInputs } from "./inputs.js";
import { recall, remember } from "./memory.js";
import { _ } from "./messages.js";
import { Capture } from "./microphone.js";
import { show } from "./stage.js";
import { stepOf } from "./steps.js";
import { follow, hasEnded, timed } from "./takes.js";

const RETRY_MS = 1000;
const TICK_MS = 500;
const HEARTBEAT_MS = 3000;
/** How long a new step ignores its button, on which a slow double tap would otherwise land. */
const SETTLE_MS = 1000;
/** Errors that mean only that the page is out of date, so it refreshes and shows none. */
const STALE = ["out_of_order", "examination_busy", "examination_closed"];

const MICROPHONE = { name: "", isMicrophone: true };

const { examination: id, me, places, devices } = JSON.parse(byId("setting").textContent);
const deviceNamed = (name) => [...devices, MICROPHONE].find((device) => device.name === name);
const translated = (place) => ({ ...place, title: _(place.title), instruction: _(place.instruction) });

const state = {
  me,
  places: new Map(places.map((place) => [place.site, translated(place)])),
  device: deviceNamed(recall("device")) ?? devices[0] ?? MICROPHONE,
  seen: recall("seen"), // The last result that the operator has moved on from.
  examination: null,
  last_try: null,
  wasOpen: false, // Otherwise the examination was reopened, and its outcome is what to show.
  isSettling: false,
  take: null,
  capture: null, // The take from this browser's microphone, until the daemon has decided it.
  isAltered: false, // The browser kept its sound processing on.
  waiting: null, // What to say until the daemon answers a request.
  trouble: null, // Why the last request failed.
  outage: null, // Why the page cannot catch up.
};
let step;
let catchingUp = null;

function update(changes) {
  Object.assign(state, changes);
  step = stepOf({ ...state, take: timed(state.take) });
  cue(step);
  show(step, state);
}

/** Refresh until the page shows what the daemon holds, and no take is running. */
function catchUp() {
  if (state.capture) return null;
  catchingUp ??= (async () => {
    let isDone = await refresh().catch(() => false); // One failure may be only a slow link.
    while (!isDone) isDone = await refresh().catch(handleOutage);
    catchingUp = null;
  })();
  return catchingUp;
}

async function refresh() {
  if (state.take) await followToEnd(state.take.id);
  const { examination, last_try } = await get(`/console/record/${id}/progress`);
  const running = examination.take && (await get(`/v1/takes/${examination.take}`));
  // This tab's own stream, whose samples a reload or a stop has thrown away.
  if (running && running.id === recall("stream", "sessionStorage") && !state.capture) await cancel(running);
  const device = deviceNamed(running?.device) ?? state.device;
  // What seemed lost may have arrived after all.
  if (state.trouble?.lostAt && (running || state.trouble.lostAt !== progressOf(examination))) state.trouble = null;
  update({ examination, last_try, device, take: running, outage: null, wasOpen: state.wasOpen || Boolean(examination.due) });
  return !running;
}

const progressOf = ({ state, sites }) => `${state} ${sites.flatMap(({ tries }) => tries).length}`;
const lost = (words) => state.examination && { ...words, lostAt: progressOf(state.examination) };

async function followToEnd(takeId) {
  let take = await get(`/v1/takes/${takeId}`);
  while (!hasEnded(take)) {
    update({ take, outage: null });
    if (!(await follow(takeId, (take) => update({ take })))) await pause(RETRY_MS);
    take = await get(`/v1/takes/${takeId}`);
  }
  noteEnding(take);
}

function noteEnding({ state: ending, problem }) {
  if (ending !== "done") state.trouble ??= problem ? troubleWith(problem) : INTERRUPTED;
}

const cancel = (take) => send(`/v1/takes/${take.id}/cancel`, {}, { keepalive: true });

async function recordByMicrophone(labels) {
  const capture = await Capture.start(state.examination.protocol.take_s);
  await catchingUp;
  update({ capture, isAltered: Object.values(capture.processing).includes(true) });
  try {
    noteEnding(await capture.deliver(labels, () => update({})));
  } finally {
    // The last step stays on the page until the next is known.
    Object.assign(state, { capture: null, waiting: { ...step, isSampling: false, isQuiet: true, canStop: false, left_s: 0 } });
  }
}

async function handleOutage(problem) {
  if (!(problem instanceof Problem)) throw problem;
  if (problem.code === "no_take") {
    state.take = null; // The daemon was restarted. If the take reached a verdict, the log has it.
    state.trouble ??= lost(INTERRUPTED);
    return;
  }
  const trouble = troubleWith(problem, [_("qgate cannot go on just now"), TELL_SOMEONE]);
  update({ outage: { ...trouble, context: _("This page will carry on by itself") } });
  await pause(RETRY_MS);
}

/** `ifLost` is what to say if the connection is cut, unless the work turns out to have been done. */
async function request(waiting, work, ifLost, explain = troubleWith) {
  update({ waiting, trouble: null });
  try {
    await work();
  } catch (problem) {
    if (!(problem instanceof Problem)) throw problem;
    if (problem.code === "unreachable") {
      state.trouble = lost(ifLost);
      await handleOutage(problem);
    } else if (!STALE.includes(problem.code)) state.trouble = explain(problem);
  }
  await catchingUp; // One that began earlier may not have seen what this request did.
  await catchUp();
  update({ waiting: null });
}

const actions = {
  choose: chooseFile,
  record: () => {
    const labels = { examination: id, site: step.site };
    const onDevice = async () => update({ take: await send("/v1/takes", { ...labels, device: state.device.name }) });
    request({ button: _("Starting"), isSampling: true }, state.device.isMicrophone ? () => recordByMicrophone(labels) : onDevice, LOST.start);
  },
  next: () => {
    remember("seen", state.last_try.record_id);
    update({ seen: state.last_try.record_id, trouble: null, isSettling: true });
    setTimeout(() => update({ isSettling: false }), SETTLE_MS);
  },
  finish: () => location.assign("/console/record"),
};

function useFile(files) {
  // Name the device only if it has no driver: a file cannot have come from one that has.
  const device = state.device.has_driver ? null : state.device.name;
  const labels = { examination: id, site: step.site, device, strict: true };
  const waiting = { tone: "", headline: _("Checking the recording"), sentence: "", button: _("Checking"), remedy: null, sources: [] };
  request(waiting, () => assessFile(files, labels), LOST.file, troubleWithFile);
}

// Ignore the second half of a double tap, which would land on the next step.
byId("go").addEventListener("click", ({ detail }) => detail < 2 && !state.isSettling && actions[step.action]?.());
byId("choose").addEventListener("click", chooseFile);
byId("stop").addEventListener("click", () => {
  const { capture, take } = state;
  // The take's own events say how it ended, and `catchUp` reports a lost connection.
  const stop = () => cancel(take).catch(() => {});
  if (capture) return capture.cancel();
  if (take.actor === me) return stop();
  write(byId("stopping-who"), _("{name} is making this recording.", { name: take.actor }));
  byId("stopping").onsubmit = ({ submitter }) => void (submitter.value === "yes" && stop());
  byId("stopping").showModal();
});
byId("end").addEventListener("click", () => byId("ending").showModal());
byId("ending").addEventListener("submit", ({ submitter }) => {
  if (submitter.value !== "yes") return;
  if (state.last_try) actions.next();
  request({ button: _("One moment") }, () => send(`/v1/examinations/${id}/close`, {}), LOST.ending);
});
onFiles(useFile, () => step.takesFile && step.action);
const showInputs = () => byId("options").open && state.device.isMicrophone && listInputs().catch(() => {});
byId("options").addEventListener("toggle", showInputs);
navigator.mediaDevices?.addEventListener("devicechange", showInputs);
showInputs(); // On a slow link, the options may have been unfolded before this script came.

addEventListener("beforeunload", (event) => state.capture && event.preventDefault());
addEventListener("offline", catchUp);
document.addEventListener("visibilitychange", () => document.hidden || catchUp());
document.addEventListener("amended", (event) => {
  event.preventDefault(); // A reload would throw away a take from the microphone.
  catchUp();
});
// Nobody else has this page's samples, so the daemon must not wait for them.
addEventListener("pagehide", () => state.capture?.take && cancel(state.capture.take).catch(() => {}));
setInterval(() => state.waiting || document.hidden || catchUp(), HEARTBEAT_MS);
setInterval(() => (step.left_s || state.capture) && update({}), TICK_MS);
update({});
byId("go").focus({ preventScroll: true, focusVisible: false });
catchUp();
