// A picture for each remedy, for those who do not read. Each is drawn in a square of 48.

import { svg } from "./elements.js";

const ON_THE_CHEST = "M3 43q21-8 42 0M13 37v-4a3 3 0 0 1 3-3h16a3 3 0 0 1 3 3v4";
const PICTURES = [
  // Press more firmly.
  [
    ["low_snr", "low_timing_snr", "low_quality", "no_contact"],
    `${ON_THE_CHEST}M17 5v18m-5-5 5 5 5-5M31 5v18m-5-5 5 5 5-5`,
  ],
  // Press more gently.
  [
    ["clipping"],
    `${ON_THE_CHEST}M24 23V7m-6 6 6-6 6 6`,
  ],
  // Keep still.
  [
    ["unsegmentable", "listening", "going_well"],
    "M16 27V11a2.5 2.5 0 0 1 5 0v11V7a2.5 2.5 0 0 1 5 0v15V9a2.5 2.5 0 0 1 5 0v14-8a2.5 2.5 0 0 1 5 0v16" +
      "q0 13-12 13-7 0-10-6l-6-11a2.6 2.6 0 0 1 4.5-2.5L16 30z",
  ],
  // Get the room quiet.
  [
    ["background_noise", "keep_quiet"],
    "M5 19h7l11-9v28l-11-9H5zM31 18l12 12m0-12L31 30",
  ],
  // Move away from the mains.
  [
    ["mains_hum"],
    "M19 11v7m10-7v7M15 18h18v6a9 9 0 0 1-18 0zM24 33v7M9 9l30 30M24 3a21 21 0 1 0 .1 0",
  ],
  // Check the cable.
  [
    ["no_signal", "non_finite", "dropouts"],
    "M2 24h6M8 16h10v16H8zM18 20h6m-6 8h6M30 16h10v16H30zM40 24h6M12 8h14m-4-4 4 4-4 4",
  ],
  // Record for longer.
  [
    ["too_few_cycles"],
    "M24 10a17 17 0 1 0 .1 0M24 17v10l7 4M19 4h10m-5 0v6",
  ],
  // Move the device.
  [
    ["move", "one_sound", "sounds_swapped"],
    "M24 18a6 6 0 1 0 .1 0M24 13V3m-5 5 5-5 5 5M24 35v10m-5-5 5 5 5-5M13 24H3m5-5-5 5 5 5M35 24h10m-5-5 5 5-5 5",
  ],
  // Check the ECG lead or the pulse sensor.
  [
    ["witness_missing", "witness_noisy", "witness_disagrees"],
    "M3 20h9l4-13 6 24 4-11h19M34 31a7 7 0 1 0 .1 0M34 38h.1M27 38H5",
  ],
];

export function pictureOf(code) {
  const [, d] = PICTURES.find(([codes]) => codes.includes(code)) ?? [];
  return d ? svg("svg", { viewBox: "0 0 48 48", "aria-hidden": true }, svg("path", { d })) : null;
}
