// Following a take while it runs.

/** Events come every 0.4 s. A link that is lost may give no sign of it but silence. */
const SILENCE_MS = 4000;

export const hasEnded = ({ state }) => ["done", "abandoned", "failed"].includes(state);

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
