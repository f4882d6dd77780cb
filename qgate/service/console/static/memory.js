// What a browser remembers between pages. Only preferences: the log holds all that matters.

export function recall(name, store = "localStorage") {
  try {
    return window[store].getItem(`qgate.${name}`);
  } catch {
    return null; // Storage is switched off.
  }
}

export function remember(name, value, store = "localStorage") {
  try {
    window[store].setItem(`qgate.${name}`, value);
  } catch {
    // Storage is switched off or full.
  }
}
