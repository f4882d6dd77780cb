// Blind review: its keys and, in a file that works offline, keeping and saving the judgements.

const takes = [...document.querySelectorAll("form.review")];
const saving = document.getElementById("saving");
const shown = () => takes.find((each) => !each.hidden);

function play() {
  const audio = shown()?.querySelector("audio");
  if (!audio) return;
  audio.currentTime = 0;
  audio.play().catch(() => {}); // A browser may wait for a first tap.
}

document.addEventListener("keydown", ({ key, target, repeat, ctrlKey, altKey, metaKey }) => {
  if (repeat || ctrlKey || altKey || metaKey || target.matches("input")) return;
  if (key.toLowerCase() === "p") play();
  else if (/^[1-9]$/.test(key)) shown()?.querySelectorAll("button")[key - 1]?.click();
});

function workOffline() {
  const { draw } = saving.dataset;
  let choices = {};
  try {
    choices = JSON.parse(sessionStorage[draw] ?? "{}"); // Not localStorage: others may listen here.
  } catch {} // Some browsers give a file no storage.
  const firstLeft = takes.findIndex((each) => !(each.dataset.number in choices));
  let place = firstLeft < 0 ? takes.length : firstLeft;

  function show(next) {
    shown()?.querySelector("audio").pause();
    place = Math.max(0, next);
    takes.forEach((each, at) => (each.hidden = at !== place));
    const done = Object.keys(choices).length;
    document.getElementById("progress").textContent = `You have judged ${done} of ${takes.length}.`;
    (shown()?.querySelector("h2") ?? saving.elements.listener).focus();
    play();
  }

  for (const take of takes) {
    take.addEventListener("submit", (event) => {
      event.preventDefault();
      choices[take.dataset.number] = event.submitter.value;
      try {
        sessionStorage[draw] = JSON.stringify(choices);
      } catch {}
      show(place + 1);
    });
  }
  document.getElementById("back").addEventListener("click", () => show(place - 1));
  saving.addEventListener("submit", (event) => {
    event.preventDefault();
    const listener = saving.elements.listener.value.trim();
    const file = new Blob([JSON.stringify({ draw, listener, choices })], { type: "application/json" });
    const link = { href: URL.createObjectURL(file), download: `judgements-${draw.slice(0, 8)}.json` };
    Object.assign(document.createElement("a"), link).click();
  });
  show(place);
}

if (saving) workOffline();
else play();
