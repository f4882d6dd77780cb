// What a browser remembers between pages. Only preferences: the log holds all that matters.

export function recall(name) {
  try {
    return localStorage.getItem(`qgate.${name}`);
  } catch {
    return null; // Storage is switched off.
  }
}

export function remember(name, value) {
  try {
    localStorage.setItem(`qgate.${name}`, value);
  } catch {
    // Storage is switched off or full.
  }
}
