// The page's words, in its language. Each call of `_` takes one literal, for the catalogues.

import { byId } from "./elements.js";

export const { lang: LANGUAGE, dir: DIRECTION } = document.documentElement;
export const { messages = {}, sentences = {}, example } = JSON.parse(byId("words")?.textContent ?? "{}");

/** Translate, and fill in `{name}`. A value keeps its own direction within Arabic. */
export function _(english, values = {}) {
  const shown = (value) => (DIRECTION === "rtl" ? `\u2068${value}\u2069` : value);
  if (!Object.hasOwn(messages, english) && !Object.keys(values).length) return english;
  return (messages[english] ?? english).replace(/{(\w+)}/g, (_field, name) => shown(values[name]));
}

/** A code as it is logged: trimmed, and with Western digits whichever keyboard typed it. */
export function codeFrom(typed) {
  return typed.trim().replace(/[٠-٩۰-۹०-९]/g, (digit) => (digit.charCodeAt(0) - (digit > "۹" ? 6 : 0)) % 16);
}
