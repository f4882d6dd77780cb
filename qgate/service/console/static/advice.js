// What to say of a verdict or a problem: a headline, and one sentence.

const NO_DEVICE = ["not_found", "unplugged"];
const DEVICE_FAULT = 502;

export const GOOD = {
  tone: "good",
  headline: "Good recording",
  sentence: "This is about the recording, not about the health of the heart.",
};

export const INTERRUPTED = {
  tone: "fair",
  headline: "The recording was stopped",
  sentence: "It did not count as a try, so start again when you are ready.",
};

/** Split the gate's message into cause and remedy. A direction, if it gives one, is the remedy. */
export function adviceOn({ message, direction, direction_deg }) {
  const [cause, remedy = "", ...more] = message.split(/(?<=\.) /);
  const move = direction && more.find((each) => each.includes(direction));
  return {
    headline: cause.replace(/\.$/, ""),
    sentence: move || remedy,
    arrow_deg: move ? direction_deg : null,
  };
}

export function verdictOn({ verdict, guidance }) {
  return verdict === "pass" ? GOOD : { tone: "poor", ...adviceOn(guidance) };
}

export function troubleWith({ code, status, detail }, headline = "That did not work") {
  const say = (headline, sentence, footnote) => ({ tone: "fair", headline, sentence, footnote });
  // Drop any advice about command-line options, which an operator cannot use here.
  const plain = detail.replace(/; [^;]* --\w.*$/, ". Save it as a WAV file instead");
  const cause = plain[0].toUpperCase() + plain.slice(1).replace(/\.?$/, ".");
  const uncounted = `This did not count as a try. For support: ${detail}.`;
  if (code === "unreachable") return say("No connection", detail);
  if (code === "device_busy") {
    return say("The device is in use", "Wait for the other recording to end, then try again.");
  }
  if (NO_DEVICE.includes(code)) {
    return say("The device is not connected", "Plug it in and switch it on.", uncounted);
  }
  if (status === DEVICE_FAULT) {
    return say("The device stopped working", "Check its cable and its power.", uncounted);
  }
  return say(headline, cause);
}
