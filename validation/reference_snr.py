"""The SNR, written plainly with SciPy from its description. It shares no code with the gate."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import signal

_RATE_HZ = 2000
_WINDOW, _SHIFT = 80, 40

Wave = NDArray[np.float64]


def reference_snr_db(
    samples: NDArray[np.floating],
    segments: Sequence[tuple[float, float, str]],
    window_s: tuple[float, float],
) -> float:
    """The screening policy's SNR of one channel at 2 kHz, given its segmentation."""
    low_pass = signal.butter(6, 300, fs=_RATE_HZ, output="sos")
    audio = signal.sosfiltfilt(low_pass, samples - samples.mean(dtype=np.float64))
    psd = {}
    for state in ("s1", "systole", "s2", "diastole"):
        sections = [
            (round(start_s * _RATE_HZ), round(end_s * _RATE_HZ))
            for start_s, end_s, name in segments[1:-1]
            if name == state and window_s[0] <= start_s and end_s <= window_s[1]
        ]
        psd[state] = _psd(audio, _without_spikes(audio, sections), align=state in {"s1", "s2"})
    sound = np.maximum(psd["s1"], psd["s2"])
    noise = np.minimum(psd["systole"], psd["diastole"])
    step = np.diff(np.unique(samples)).min()
    floor = max(sound.max() / 1e6, np.log(2) * step**2 / 12 / (_RATE_HZ / 2))
    return float(10 * np.log10(np.mean(sound / np.maximum(noise, floor))))


def _without_spikes(audio: Wave, sections: list[tuple[int, int]]) -> list[tuple[int, int]]:
    limit = 3 * np.quantile(np.abs(np.concatenate([audio[a:b] for a, b in sections])), 0.98)
    return [(a, b) for a, b in sections if np.abs(audio[a:b]).max() <= limit]


def _psd(audio: Wave, sections: list[tuple[int, int]], *, align: bool) -> Wave:
    length = max(int(np.quantile([b - a for a, b in sections], 0.25)), _WINDOW)
    padded = np.pad(audio, (_SHIFT, _SHIFT + length), mode="edge")

    def cut(start: int, end: int, shift: int = 0) -> Wave:
        piece = padded[_SHIFT + start + shift : _SHIFT + end + shift][:length]
        return np.pad(piece, (0, length - len(piece)))

    pieces = [cut(a, b) for a, b in sections]
    if align:
        template = signal.detrend(sorted(pieces, key=lambda p: p @ p)[len(pieces) // 2], type="c")
        for n, (a, b) in enumerate(sections):
            match = np.correlate(padded[a : a + length + 2 * _SHIFT], template, "valid")
            pieces[n] = cut(a, b, int(match.argmax()) - _SHIFT)
    hz, _, power = signal.spectrogram(np.array(pieces), _RATE_HZ, "hann", _WINDOW, _WINDOW // 2)
    return np.asarray(np.median(power, axis=0).mean(axis=-1)[(hz >= 25) & (hz < 200)])
