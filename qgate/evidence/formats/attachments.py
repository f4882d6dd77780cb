"""What is kept beside a decision. The record holds only the digests, so these can be erased."""

import io
import secrets
from collections.abc import Mapping

import numpy as np

from device_io.recording import Recording
from qgate.evidence.formats.entry import canonical_json
from qgate.gate.assessment import Assessment


def canonical_samples(recording: Recording) -> memoryview:
    """Little-endian doubles, frame after frame, with one bit pattern for every NaN."""
    samples = np.ascontiguousarray(recording.samples, dtype="<f8").reshape(-1)
    if (missing := np.isnan(samples)).any():
        samples = np.where(missing, np.nan, samples).astype("<f8", copy=False)
    return samples.view(np.uint8).data


def selected_audio(recording: Recording, assessment: Assessment) -> bytes | None:
    """The selected sensor's window as a 32-bit float WAV file, if a sensor was selected."""
    from scipy.io import wavfile  # Slow to import, and a refused file never needs it.

    if assessment.selected_sensor is None or assessment.window_s is None:
        return None
    column = [channel.name for channel in recording.channels].index(assessment.selected_sensor)
    start, end = (round(time_s * recording.rate_hz) for time_s in assessment.window_s)
    window = np.nan_to_num(recording.samples[start:end, column], nan=0, posinf=0, neginf=0)
    if (peak := np.abs(window).max(initial=0)) > 1:
        # Players clip beyond 1. Scaling by a power of two changes no digit.
        window = np.ldexp(window, -np.frexp(peak)[1])
    file = io.BytesIO()
    # Not soundfile, which stamps a float WAV with the time of writing.
    wavfile.write(file, round(recording.rate_hz), window.astype("<f4"))
    return file.getvalue()


def salted_covariates(covariates: Mapping[str, object]) -> bytes:
    """The covariates as JSON, salted so that nobody can guess an age or a BMI from the digest."""
    return canonical_json({"salt": secrets.token_hex(16), "values": dict(covariates)})
