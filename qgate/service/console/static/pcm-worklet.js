// Runs on the audio thread, and hands each channel's samples to the page as they are.

const BATCH_FRAMES = 4096;

class PcmProcessor extends AudioWorkletProcessor {
  batches = [new Float32Array(BATCH_FRAMES), new Float32Array(BATCH_FRAMES)];
  filled = 0;

  process([channels]) {
    for (let frame = 0; frame < channels[0]?.length; frame++) {
      channels.forEach((samples, n) => (this.batches[n][this.filled] = samples[frame]));
      if (++this.filled < BATCH_FRAMES) continue;
      this.port.postMessage(this.batches);
      this.filled = 0;
    }
    return true;
  }
}

registerProcessor("pcm", PcmProcessor);
