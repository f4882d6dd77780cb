// The notices and badges of the reports, for answers that come after the page has loaded.

import { byId, html } from "./elements.js";

export function icon(tone) {
  return byId("icons").content.querySelector(`[data-tone="${tone}"] svg`).cloneNode(true);
}

export function badge(tone, text) {
  return html("span", { class: `badge ${tone}` }, icon(tone), text);
}

export function notify(place, { tone, headline, sentence, details = [] }) {
  const lines = [sentence, ...details].map((text) => html("p", {}, text));
  const words = html("div", {}, html("p", { class: "lead" }, headline), ...lines);
  place.replaceChildren(html("div", { class: `notice ${tone}` }, icon(tone), words));
}
