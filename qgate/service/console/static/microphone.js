// One take from this browser's microphone. The page keeps every sample until the daemon has decided.

import { Problem, newKey, pause, send, submit } from "./api.js";
import { Decimator } from "./decimator.js";
import { PROCESSING, openInput } from "./inputs.js";
import { recall, remember } from "./memory.js";
import { hasEnded } from "./takes.js";

/** Left out at the start: an input that has just opened is silent, and the tap shakes the phone. */
const SETTLE_S = 0.5;
const SILENCE_MS = 5000;
const PUSH_EVERY_MS = 300;
const PIECE_BYTES = 2 ** 18;
const PIECE_TIMEOUT_MS = 15_000;
/** The daemon gave up waiting, so the samples go again in a new stream. */
const TIMED_OUT = ["stalled", "slow_link"];
/** After any of these, ask the daemon how the take stands, and go on from there. */
const PASSING = ["unreachable", "stopping", "upload_stalled", "rate_limited", "take_ended", "no_take"];

export class Capture {
  isSampling = true;
  isOffline = false;
  isCancelled = false;
  /** The daemon's take, with its live guidance. */
  take = null;
  #fault = null;

  static async start(duration_s) {
    const context = new AudioContext({ latencyHint: "playback" }); // Safari needs it made in the tap.
    try {
      await context.audioWorklet.addModule("/console/static/pcm-worklet.js");
      return new Capture(context, await openInput(recall("input")), duration_s);
    } catch ({ name }) {
      context.close();
      const code = { AbortError: "unreachable", NotAllowedError: "microphone_refused" }[name] ?? "not_found";
      throw new Problem({ code });
    }
  }

  constructor(context, stream, duration_s) {
    const [track] = stream.getAudioTracks();
    const granted = track.getSettings();
    const readBack = ([field, name]) => [field, name in granted ? Boolean(granted[name]) : null];
    Object.assign(this, { context, track, duration_s });
    this.processing = Object.fromEntries(Object.entries(PROCESSING).map(readBack));
    this.channel_count = Math.min(granted.channelCount ?? 1, 2);
    this.sound = new Decimator(context.sampleRate, this.channel_count, duration_s);
    this.unsettled = Math.round(SETTLE_S * context.sampleRate);

    // Each channel is a sensor. An average would let a noisy or an inverted one spoil the other.
    const apart = { channelCount: this.channel_count, channelCountMode: "explicit", channelInterpretation: "discrete" };
    const worklet = new AudioWorkletNode(context, "pcm", apart);
    worklet.port.onmessage = ({ data }) => this.#keep(data);
    context.createMediaStreamSource(stream).connect(worklet).connect(context.destination); // It is silent.
    context.resume();
    // A take is never spliced, so a call or a pulled plug ends it.
    track.onended = track.onmute = () => this.#fail("unplugged");
    context.onstatechange = () => context.state === "running" || this.#fail("interrupted");
    this.#watch();
  }

  get elapsed_s() {
    return this.sound.frames / this.sound.rate_hz;
  }

  cancel() {
    this.isCancelled = true;
    this.#stop();
  }

  /** Push the samples as they come, through any outage. Resolves to the take, once it has ended. */
  async deliver(labels, onProgress) {
    const order = {
      ...labels,
      rate_hz: this.sound.rate_hz,
      channel_count: this.channel_count,
      encoding: "f32le",
      instrument: { product: this.track.label.replace(/\p{Cc}/gu, " ").slice(0, 200) || "Microphone" },
      processing: this.processing,
    };
    let key = newKey();
    try {
      while (!this.isCancelled) {
        if (this.#fault) throw this.#fault;
        await this.#exchange(order, key);
        if (TIMED_OUT.includes(this.take?.problem?.code)) [this.take, key] = [null, newKey()];
        if (this.take && hasEnded(this.take)) return this.take;
        if (this.take?.state === "assessing") this.#stop(); // The protocol ended it early.
        onProgress();
        if (this.isOffline || this.#unsent().length < PIECE_BYTES) await pause(PUSH_EVERY_MS);
      }
      return { state: "abandoned" };
    } finally {
      this.#stop();
    }
  }

  /** Start the stream, or add to it. Under the same key, a start finds the take if there is one. */
  async #exchange(order, key) {
    try {
      if (this.take && !this.isOffline) {
        const path = `/v1/takes/${this.take.id}/samples?offset=${this.take.received_bytes ?? 0}`;
        this.take = await submit(path, this.#unsent(), AbortSignal.timeout(PIECE_TIMEOUT_MS));
      } else {
        this.take = await send("/v1/streams", order, { key });
        remember("stream", this.take.id, "sessionStorage");
      }
      this.isOffline = false;
    } catch (problem) {
      if (!PASSING.includes(problem.code)) throw problem;
      this.isOffline = true;
    }
  }

  #unsent() {
    const sent = this.take?.received_bytes ?? 0;
    const end = Math.min(4 * this.channel_count * this.sound.frames, sent + PIECE_BYTES);
    return new Uint8Array(this.sound.samples.buffer).subarray(sent, end);
  }

  #keep(batches) {
    if (!this.isSampling) return;
    this.sound.push(batches.map((batch) => batch.subarray(this.unsettled)));
    this.unsettled = Math.max(0, this.unsettled - batches[0].length);
    if (this.sound.frames === this.sound.length) this.#stop();
    else this.#watch();
  }

  #watch() {
    clearTimeout(this.silence);
    this.silence = setTimeout(() => this.#fail("stalled"), SILENCE_MS);
  }

  #fail(code) {
    if (this.isSampling) this.#fault = new Problem({ code, status: 502 });
    this.#stop();
  }

  #stop() {
    if (!this.isSampling) return;
    this.isSampling = false;
    clearTimeout(this.silence);
    this.track.stop();
    this.context.close();
  }
}
