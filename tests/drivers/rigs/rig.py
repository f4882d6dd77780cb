"""What the stand-ins have in common."""

import time

import numpy as np

from device_io.profiles import load_profile

FAULT_AT_S = 0.3


class Rig:
    """A device that sends 16-bit `counts`, shaped (frames, channels), over and over."""

    device = ""
    faults = ()
    """Pairs of what can be made to go wrong, and the name that it must be given."""
    lossless = True
    full_scale = 2**15

    def __init__(self):
        self.settings = []
        self.play(np.zeros((1000, len(load_profile(self.device).channels)), np.int16))

    @property
    def profile(self):
        return load_profile(self.device).with_settings(self.settings)

    @property
    def rate_hz(self):
        return self.profile.rate_hz

    @property
    def speed(self):
        return {"slow": 0.5, "fast": 2}.get(self.fault, 1)

    def play(self, counts, fault=None):
        """Choose what the next take hears, and what goes wrong `FAULT_AT_S` into it."""
        self.counts, self.fault, self.fault_began = counts, fault, None

    def frames(self, start, count):
        return self.counts[np.arange(start, start + count) % len(self.counts)]

    def is_struck(self, frame):
        """Whether the chosen fault has begun by this frame."""
        struck = self.fault is not None and frame >= FAULT_AT_S * self.rate_hz
        if struck and self.fault_began is None:
            self.fault_began = time.monotonic()
        return struck

    def seconds_until(self, frame, started):
        """How long a real device would still need to have sampled up to this frame."""
        return max(0, started + frame / (self.speed * self.rate_hz) - time.monotonic())

    def close(self):
        pass
