// Runs on the audio thread, and hands the microphone's samples to the page as they are.

const BATCH_FRAMES = 4096;

class PcmProcessor extends AudioWorkletProcessor {
  batch = new Float32Array(BATCH_FRAMES);
  filled = 0;

  process([[samples = []]]) {
    for (const sample of samples) {
      this.batch[this.filled++] = sample;
      if (this.filled < BATCH_FRAMES) continue;
      this.port.postMessage(this.batch);
      this.filled = 0;
    }
    return true;
  }
}

registerProcessor("pcm", PcmProcessor);
