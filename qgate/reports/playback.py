"""The audio that was handed on, in a form that every browser plays aloud."""

import io

import numpy as np
import soxr
from scipy.io import wavfile

_RATE_HZ = 8000
"""The lowest rate that all browsers decode."""
_PEAK = 0.9


def audible(wav: bytes) -> bytes:
    """As 16-bit samples at full volume. This copy is for the ear, and is not the signed one."""
    rate_hz, samples = wavfile.read(io.BytesIO(wav))
    sound = soxr.resample(samples - samples.mean(), rate_hz, _RATE_HZ)
    sound *= _PEAK / (np.abs(sound).max(initial=0) or 1)
    file = io.BytesIO()
    wavfile.write(file, _RATE_HZ, np.round(sound * np.iinfo(np.int16).max).astype("<i2"))
    return file.getvalue()
