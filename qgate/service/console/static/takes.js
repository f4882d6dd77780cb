// Following a take while it runs.

/** Treat the connection as lost after this long with no event. They come every 0.4 s. */
const SILENCE_MS = 4000;

export const hasEnded = ({ state }) => ["done", "abandoned", "failed"].includes(state);

const starts_ms = new Map();
let heard = {};

/** Advance a take by the browser's clock, so that the countdown runs on if updates pause. */
export function timed(take) {
  if (!take) return take;
  const now_ms = performance.now();
  if (Number.isInteger(take.received_bytes)) {
    // Another page pushes its samples, and no clock can say that they are still coming.
    if (heard.id !== take.id || heard.elapsed_s !== take.elapsed_s) heard = { ...take, at_ms: now_ms };
    return { ...take, isStalled: now_ms - heard.at_ms > SILENCE_MS };
  }
  if (take.state !== "recording") return take;
  const start_ms = Math.min(starts_ms.get(take.id) ?? now_ms, now_ms - 1000 * take.elapsed_s);
  starts_ms.set(take.id, start_ms);
  return { ...take, elapsed_s: Math.min((now_ms - start_ms) / 1000, take.duration_s) };
}

/** Resolves to true when the take ends, and to false if its events stop coming before that. */
export function follow(id, onUpdate) {
  return new Promise((resolve) => {
    const events = new EventSource(`/v1/takes/${id}/events`);
    const giveUp = () => leave(false);
    let silence = setTimeout(giveUp, SILENCE_MS);

    function leave(ended) {
      events.close();
      clearTimeout(silence);
      removeEventListener("offline", giveUp);
      resolve(ended);
    }

    addEventListener("offline", giveUp);
    events.addEventListener("error", giveUp);
    events.addEventListener("message", ({ data }) => {
      const take = JSON.parse(data);
      if (hasEnded(take)) return leave(true);
      clearTimeout(silence);
      silence = setTimeout(giveUp, SILENCE_MS);
      onUpdate(take);
    });
  });
}
