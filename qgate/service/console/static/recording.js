// An examination. The daemon holds its state, so a reload or a lost connection loses nothing.

import { INTERRUPTED, troubleWith } from "./advice.js";
import { Problem, get, send } from "./api.js";
import { byId } from "./elements.js";
import { assessFile, chooseFile, onFiles } from "./files.js";
import { recall, remember } from "./memory.js";
import { show } from "./stage.js";
import { stepOf } from "./steps.js";
import { follow, hasEnded, timed } from "./takes.js";

const RETRY_MS = 1000;
const TICK_MS = 500;
const HEARTBEAT_MS = 3000;
/** Errors that mean only that the page is out of date, so it refreshes and shows none. */
const STALE = ["out_of_order", "examination_busy", "examination_closed"];

const { examination: id, places, devices } = JSON.parse(byId("setting").textContent);
const deviceNamed = (name) => devices.find((device) => device.name === name);
const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

const state = {
  places: new Map(places.map((place) => [place.site, place])),
  device: deviceNamed(recall("device")) ?? devices[0],
  seen: recall("seen"), // The last result that the operator has moved on from.
  examination: null,
  last_try: null,
  take: null,
  waiting: null, // What to say until the daemon answers a request.
  trouble: null, // Why the last request failed.
  outage: null, // Why the page cannot catch up.
};
let step;
let catchingUp = null;

function update(changes) {
  Object.assign(state, changes);
  step = stepOf({ ...state, take: timed(state.take) });
  show(step, state);
}

/** Refresh until the page shows what the daemon holds, and no take is running. */
function catchUp() {
  catchingUp ??= (async () => {
    while (!(await refresh().catch(handleOutage)));
    catchingUp = null;
  })();
  return catchingUp;
}

async function refresh() {
  if (state.take) await followToEnd(state.take.id);
  const { examination, last_try } = await get(`/console/record/${id}/progress`);
  const running = examination.take && (await get(`/v1/takes/${examination.take}`));
  const device = deviceNamed(running?.device) ?? state.device;
  update({ examination, last_try, device, take: running, outage: null });
  return !running;
}

async function followToEnd(takeId) {
  let take = await get(`/v1/takes/${takeId}`);
  while (!hasEnded(take)) {
    update({ take, outage: null });
    if (!(await follow(takeId, (take) => update({ take })))) await pause(RETRY_MS);
    take = await get(`/v1/takes/${takeId}`);
  }
  if (take.state !== "done") state.trouble = take.problem ? troubleWith(take.problem) : INTERRUPTED;
}

async function handleOutage(problem) {
  if (!(problem instanceof Problem)) throw problem;
  if (problem.code === "no_take") {
    state.take = null; // The daemon was restarted. If the take reached a verdict, the log has it.
    return;
  }
  const trouble = troubleWith(problem, "qgate cannot go on just now");
  update({ outage: { ...trouble, context: "This page will carry on by itself" } });
  await pause(RETRY_MS);
}

async function request(waiting, work, ifRefused) {
  update({ waiting, trouble: null });
  try {
    await work();
  } catch (problem) {
    if (!(problem instanceof Problem)) throw problem;
    if (problem.code === "unreachable") await handleOutage(problem);
    else if (!STALE.includes(problem.code)) state.trouble = troubleWith(problem, ifRefused);
  }
  await catchingUp; // One that began earlier may not have seen what this request did.
  await catchUp();
  update({ waiting: null });
}

const actions = {
  choose: chooseFile,
  record: () => {
    const order = { examination: id, site: step.site, device: state.device.name };
    request({ button: "Starting" }, async () => update({ take: await send("/v1/takes", order) }));
  },
  next: () => {
    remember("seen", state.last_try.record_id);
    update({ seen: state.last_try.record_id, trouble: null });
  },
  finish: () => location.assign("/console/record"),
};

function useFile(files) {
  // Name the device only if it has no driver: a file cannot have come from one that has.
  const device = state.device?.has_driver ? null : state.device?.name;
  const labels = { examination: id, site: step.site, device };
  const waiting = { tone: "", headline: "Checking the file", sentence: "", button: "Checking" };
  request(waiting, () => assessFile(files, labels), "That file could not be used");
}

// Ignore the second half of a double tap, which would land on the next step.
byId("go").addEventListener("click", ({ detail }) => detail < 2 && actions[step.action]?.());
byId("choose").addEventListener("click", chooseFile);
byId("stop").addEventListener("click", () => {
  // The take's own events say how it ended, and `catchUp` reports a lost connection.
  send(`/v1/takes/${state.take.id}/cancel`, {}).catch(() => {});
});
byId("end").addEventListener("click", () => byId("ending").showModal());
byId("ending").addEventListener("submit", ({ submitter }) => {
  if (submitter.value !== "yes") return;
  if (state.last_try) actions.next();
  request({ button: "Ending" }, () => send(`/v1/examinations/${id}/close`, {}));
});
onFiles(useFile, () => step.takesFile && step.action);

addEventListener("offline", catchUp);
document.addEventListener("visibilitychange", () => document.hidden || catchUp());
setInterval(() => catchingUp || get("/v1/health").catch(catchUp), HEARTBEAT_MS);
setInterval(() => step.left_s && update({}), TICK_MS);
update({});
byId("go").focus({ preventScroll: true, focusVisible: false });
catchUp();
