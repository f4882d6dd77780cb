// The dialog that corrects a record's patient code, or voids the record.

import { troubleWith } from "./advice.js";
import { send } from "./api.js";
import { byId } from "./elements.js";
import { codeFrom } from "./messages.js";
import { notify } from "./notices.js";

const dialog = byId("amending");

byId("amend").addEventListener("click", () => dialog.showModal());
dialog.addEventListener("submit", async (event) => {
  const { amendment } = event.target.dataset;
  if (!amendment) return;
  event.preventDefault();
  const { reason, subject } = Object.fromEntries(new FormData(event.target));
  try {
    await send(`/v1/records/${dialog.dataset.record}/${amendment}`, { reason, subject: subject && codeFrom(subject) });
    dialog.close();
    event.target.reset();
    if (document.dispatchEvent(new Event("amended", { cancelable: true }))) location.reload();
  } catch (problem) {
    notify(byId("amending-answer"), troubleWith(problem));
  }
});
