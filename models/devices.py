"""Imagined devices. Heart and noise alike go through them, so that timbre predicts nothing."""

import io

import numpy as np
import soundfile
import soxr
from numpy.random import Generator
from scipy import fft, ndimage, signal

from device_io.simulator import noises
from device_io.simulator.waves import Wave, band_noise, log_uniform, unit_rms, wander
from models.clip import NO_HEART, Clip
from qgate.gate.segmentation.sections import S1, S2

_RESPONSES = {
    # Ranges for the high-pass and the low-pass corner in Hz, and for the tilt as a power of f.
    "piezo": ((8, 40), (150, 900), (-0.5, 1)),
    "microphone": ((15, 80), (200, 900), (-1, 0.5)),
    "accelerometer": ((1, 10), (60, 400), (0, 2)),
    "phone": ((60, 200), (400, 900), (0, 1)),
    "through clothing": ((10, 40), (50, 160), (-1, 0)),
}
_CODECS = (("WAV", "IMA_ADPCM"), ("WAV", "GSM610"), ("WAV", "ULAW"), ("MP3", "MPEG_LAYER_III"))
_CODEC_RATE_HZ = 8000


def through_a_device(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    """Follow the path of a real signal: sensor, amplifier, converter, then software."""
    for chance, stage in (
        (0.1, _shift_pitch),
        (0.1, _rattle),
        (0.8, respond),
        (0.2, _reverberate),
        (0.16, rumble),
        (0.5, _hiss),
        (0.12, _hum),
        (0.15, _control_gain),
        (0.3, _overload),
        (0.08, _overdrive),
        (0.25, respond),
        (0.12, suppress_noise),
        (0.12, _quantise),
        (0.03, _encode),
    ):
        if rng.random() < chance:
            wave = stage(unit_rms(wave), rate_hz, rng)
    return unit_rms(wave)


def respond(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    """Filter as one kind of sensor would, with up to two resonances."""
    high, low, tilt = list(_RESPONSES.values())[rng.integers(len(_RESPONSES))]
    length = fft.next_fast_len(len(wave), real=True)
    s = 1j * fft.rfftfreq(length, 1 / rate_hz)
    high_hz, low_hz = log_uniform(rng, *high), log_uniform(rng, *low)
    response = (s**2 / (s**2 + 1.4 * high_hz * s + high_hz**2)) ** rng.integers(1, 3)
    response /= ((s / low_hz) ** 2 + 1.4 * s / low_hz + 1) ** rng.integers(1, 4)
    response *= (1 + s.imag / 20) ** rng.uniform(*tilt)
    for _ in range(rng.integers(3)):
        hz, damping = log_uniform(rng, 25, 350), log_uniform(rng, 0.1, 0.7)
        peak = damping * log_uniform(rng, 0.3, 8)
        response *= (s**2 + peak * hz * s + hz**2) / (s**2 + damping * hz * s + hz**2)
    return np.asarray(fft.irfft(fft.rfft(wave, length) * response, length)[: len(wave)])


def muffle(wave: Wave, rate_hz: float, rng: Generator, corners_hz: tuple[float, float]) -> Wave:
    """Low-pass, as clothing or a soft chest piece does."""
    corner_hz = log_uniform(rng, *corners_hz)
    low_pass = signal.butter(rng.choice([1, 2, 2, 4, 4, 6]), corner_hz, fs=rate_hz, output="sos")
    return unit_rms(signal.sosfilt(low_pass, wave))


def suppress_noise(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    """Spectral subtraction or a noise gate, which leave next to nothing between the sounds."""
    if rng.random() < 0.3:
        power = ndimage.uniform_filter1d(wave**2, int(rng.uniform(0.02, 0.06) * rate_hz))
        gain = np.where(power > np.quantile(power[::9], rng.uniform(0.3, 0.7)), 1, 0.0)
        gain = ndimage.uniform_filter1d(gain, int(rng.uniform(0.01, 0.05) * rate_hz))
        return np.asarray(wave * (gain + log_uniform(rng, 0.003, 0.1)))
    step = round(rng.choice([0.016, 0.032]) * rate_hz)
    window = np.sqrt(np.hanning(2 * step + 1)[:-1])
    steps = np.pad(wave, (step, step + -len(wave) % step)).reshape(-1, step)
    spectra = fft.rfft(np.hstack([steps[:-1], steps[1:]]) * window)
    power = ndimage.uniform_filter1d(np.square(np.abs(spectra)), 2, axis=0) + 1e-20
    noise = rng.uniform(1.5, 6) * np.quantile(power, 0.35, axis=0)
    gain = (1 - noise / power).clip(log_uniform(rng, 0.01, 0.2))
    frames = fft.irfft(spectra * gain) * window
    return np.asarray((frames[:-1, step:] + frames[1:, :step]).ravel()[: len(wave)])


def _shift_pitch(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    """Every frequency moved up alike. A loudspeaker or a stiff diaphragm leaves as little below."""
    analytic = signal.hilbert(wave, fft.next_fast_len(len(wave)))[: len(wave)]
    turns = log_uniform(rng, 15, 130) * np.arange(len(wave)) / rate_hz
    return np.asarray((analytic * np.exp(2j * np.pi * turns)).real)


def _rattle(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    """A loose diaphragm or a loudspeaker adds a wide band of sound to whatever is loud."""
    power = ndimage.uniform_filter1d(wave**2, int(rng.uniform(0.015, 0.05) * rate_hz)).clip(0)
    noise = band_noise(len(wave), rate_hz, rng, (log_uniform(rng, 60, 200), rate_hz))
    return wave + log_uniform(rng, 0.1, 1.5) * unit_rms(power ** rng.uniform(0.6, 1.1) * noise)


def _reverberate(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    """Tubes, chambers and steep filters ring, and can make each sound twice as long."""
    t = np.arange(int(0.2 * rate_hz)) / rate_hz
    echoes = rng.standard_normal(len(t)) * np.exp(-t / log_uniform(rng, 0.006, 0.055))
    echoes[0] = rng.uniform(0, 8)
    delay = int(np.average(t, weights=echoes**2) * rate_hz)  # Or the labels would come early.
    return np.asarray(signal.fftconvolve(wave, echoes)[delay : delay + len(wave)])


def rumble(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    """The hand on the device: low-pitched, uneven, and often louder than the heart."""
    corner_hz = log_uniform(rng, 25, 110)
    low_pass = signal.butter(4, corner_hz, fs=rate_hz, output="sos")
    effort = np.exp(rng.uniform(0, 1.1) * wander(len(wave), rate_hz, rng, log_uniform(rng, 1, 12)))
    rumble = unit_rms(signal.sosfilt(low_pass, effort * rng.standard_normal(len(wave))))
    return wave + log_uniform(rng, 0.3, 5) * rumble


def infrasound(clip: Clip, rate_hz: float, rng: Generator) -> Wave:
    """Drift and tremor, or the chest wall's own heave. Neither makes a heart sound any less one."""
    if rng.random() < 0.6 or not np.isin(clip.states, (S1, S2)).any():
        band_hz = (0.3, log_uniform(rng, 1, 12))
        return log_uniform(rng, 0.3, 30) * band_noise(len(clip.audio), rate_hz, rng, band_hz)
    low_pass = signal.butter(4, log_uniform(rng, 3, 14), fs=rate_hz, output="sos")
    heave = signal.sosfilt(low_pass, rng.standard_normal(NO_HEART + 2)[clip.states])
    return log_uniform(rng, 0.3, 6) * unit_rms(heave - heave.mean())


def _overdrive(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    """An amplifier far into its limits, then a high-pass: loud sounds become long and harsh."""
    limit = np.quantile(np.abs(wave[::7]), rng.uniform(0.55, 0.92)) + 1e-9
    corner_hz = log_uniform(rng, 20, 150)
    high_pass = signal.butter(rng.integers(1, 4), corner_hz, "high", fs=rate_hz, output="sos")
    return np.asarray(signal.sosfilt(high_pass, (wave / limit).clip(-1, rng.uniform(0.5, 1.5))))


def _hiss(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    hiss = band_noise(len(wave), rate_hz, rng, (1, rate_hz), slope=rng.uniform(0, 1))
    return wave + log_uniform(rng, 0.003, 0.3) * hiss


def _hum(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    return wave + log_uniform(rng, 0.03, 1.2) * noises.hum(len(wave), rate_hz, rng)


def _control_gain(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    """Automatic gain, which lifts the quiet, or noise suppression, which lowers it."""
    if rng.random() < 0.65:
        memory = np.exp(-1 / (log_uniform(rng, 0.02, 1) * rate_hz))
        power = signal.lfilter([1 - memory], [1, -memory], wave**2, zi=[memory])[0]
        return np.asarray(wave / (power + log_uniform(rng, 0.003, 0.3)) ** rng.uniform(0.15, 0.45))
    power = ndimage.uniform_filter1d(wave**2, int(rng.uniform(0.02, 0.1) * rate_hz))
    return np.asarray(wave * (0.02 + power / (power + log_uniform(rng, 0.05, 1))))


def _overload(wave: Wave, _: float, rng: Generator) -> Wave:
    """Hard clipping, soft saturation or compression, not always the same on both sides."""
    limit = np.quantile(np.abs(wave[::7]), 1 - log_uniform(rng, 0.005, 0.3)) + 1e-9
    scaled = wave / limit + rng.choice([0, rng.uniform(-0.4, 0.4)])
    match rng.integers(3):
        case 0:
            return np.asarray(scaled.clip(-1, 1))
        case 1:
            return np.asarray(np.tanh(scaled))
        case _:
            return np.asarray(np.arcsinh(2 * scaled))


def _quantise(wave: Wave, _: float, rng: Generator) -> Wave:
    step = log_uniform(rng, 0.02, 0.5)
    return np.round(wave / step + rng.random())


def _encode(wave: Wave, rate_hz: float, rng: Generator) -> Wave:
    container, codec = _CODECS[rng.integers(len(_CODECS))]
    level = log_uniform(rng, 0.05, 0.8) / (np.abs(wave).max() + 1e-9)
    file = io.BytesIO()
    resampled = soxr.resample(level * wave, rate_hz, _CODEC_RATE_HZ)
    soundfile.write(file, resampled, _CODEC_RATE_HZ, codec, format=container)
    file.seek(0)
    decoded = soxr.resample(soundfile.read(file)[0], _CODEC_RATE_HZ, rate_hz)
    return np.resize(decoded, len(wave))
