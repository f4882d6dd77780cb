"""From files to a recording."""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np

from device_io.errors import InputError
from device_io.files.choosing import choose
from device_io.files.contents import Contents, Track
from device_io.files.formats import read_contents
from device_io.files.names import kind_of
from device_io.files.rate import settle
from device_io.files.timing import timed_signals
from device_io.limits import check_decodable, check_rate, check_sample_count, check_shape
from device_io.origin import Origin
from device_io.profiles import Profile
from device_io.recording import Channel, Recording, Role, Samples

_ONE_TAKE_S = 1.0
"""Tracks saved as separate files may differ in length by this much."""


@np.errstate(all="ignore")  # A signalling NaN, or a sum that overflows, is for the gate to judge.
def read_recording(
    *paths: str | os.PathLike[str],
    rate_hz: float | None = None,
    channels: str | None = None,
    profile: Profile | None = None,
) -> Recording:
    """Read one file, or several that are tracks of one take.

    `rate_hz` serves a file that states no rate, and must agree with one that does. `channels`
    picks signals by number or name, as in "1,2,4-7". `profile` names and places them.
    """
    profile_hz = profile.rate_hz if profile else None
    files: list[Contents] = []
    signals: list[Track] = []
    digests: list[str] = []
    for path in map(Path, paths):
        contents = read_contents(path)
        files.append(contents)
        digests.extend(map(_sha256, (path, *contents.companions)))
        found = timed_signals(contents.tracks, rate_hz or profile_hz)
        signals.extend(_as_tracks_of(path, found) if len(paths) > 1 else found)
        check_sample_count(sum(len(signal.values) for signal in signals))

    tracks = choose(signals, channels)
    hearts = [track for track in tracks if track.kind == "pcg"]
    rate_hz = _shared_rate(hearts, rate_hz, profile_hz)
    frames, longest = min(len(t.values) for t in hearts), max(len(t.values) for t in hearts)
    if len(files) > 1 and longest - frames > _ONE_TAKE_S * rate_hz:
        raise InputError(
            "not_one_take",
            f"the tracks last from {frames / rate_hz:.1f} to {longest / rate_hz:.1f} s, so they "
            "are not one take; check the files one by one",
        )
    check_decodable(frames, len(tracks), rate_hz)

    samples = np.full((frames, len(tracks)), np.nan)
    for column, track in enumerate(tracks):
        values = _at_rate(track, rate_hz)[:frames]
        samples[: len(values), column] = values
    recording = Recording(
        samples,
        rate_hz,
        tuple(Channel(name=str(track.name), role=cast(Role, track.kind)) for track in tracks),
        Origin(
            kind="file",
            file_sha256=tuple(digests),
            format="+".join(dict.fromkeys(file.format for file in files)),
            lossy=any(file.lossy for file in files),
            cut_off=frames < longest or any(file.cut_off for file in files),
        ),
    )
    return profile.apply(recording) if profile else recording


def _as_tracks_of(path: Path, signals: list[Track]) -> list[Track]:
    """Among the files of one take, "ecg.wav" is an ECG. Its name stays out of the record."""
    kind = kind_of(path.stem)
    if kind not in ("ecg", "ppg", "ambient"):
        return signals
    return [replace(signal, kind=signal.kind or kind) for signal in signals]


def _shared_rate(
    hearts: Sequence[Track], given_hz: float | None, profile_hz: float | None
) -> float:
    rates_hz = sorted({settle(track.rate, given_hz, profile_hz) for track in hearts})
    check_rate(rates_hz[-1])
    if len(rates_hz) > 1:
        raise InputError(
            "contradictory_rate",
            f"the channels have different rates ({', '.join(f'{hz:g}' for hz in rates_hz)} Hz); "
            "pick those of one rate with --channels",
        )
    return rates_hz[0]


def _at_rate(track: Track, rate_hz: float) -> Samples:
    """An ECG or a pulse is often sampled more slowly than the sound beside it."""
    values = track.values.astype(np.float64, copy=False)
    if track.rate is None or track.rate.admits(rate_hz) or not len(values):
        return values
    frames = round(len(values) * rate_hz / track.rate.hz)
    check_shape(frames, 1, rate_hz)
    # Unlike a filter, interpolation keeps a missing sample from spreading.
    times = np.arange(frames) * (track.rate.hz / rate_hz)
    return np.asarray(np.interp(times, np.arange(len(values)), values))


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
