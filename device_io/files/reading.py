"""From files to a recording."""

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
    path: str | os.PathLike[str],
    *more_tracks: str | os.PathLike[str],
    rate_hz: float | None = None,
    channels: str | None = None,
    profile: Profile | None = None,
) -> Recording:
    """Read one file, or several that are tracks of one take.

    `rate_hz` serves a file that states no rate, and must agree with one that does. `channels`
    picks signals by number or name, as in "1,2,4-7". `profile` names and places them.
    """
    profile_hz = profile.rate_hz if profile else None
    files = _read_signals([Path(each) for each in (path, *more_tracks)], rate_hz or profile_hz)

    tracks = choose([track for file in files for track in file.tracks], channels)
    hearts = [track for track in tracks if track.kind == "pcg"]
    rate_hz = _shared_rate(hearts, rate_hz, profile_hz)
    frames, longest = min(len(t.values) for t in hearts), max(len(t.values) for t in hearts)
    if more_tracks and longest - frames > _ONE_TAKE_S * rate_hz:
        raise InputError(
            "not_one_take",
            f"the tracks last from {frames / rate_hz:.1f} to {longest / rate_hz:.1f} s, so they "
            "are not one take; check the files one by one",
        )

    recording = Recording(
        _side_by_side(tracks, frames, rate_hz),
        rate_hz,
        tuple(Channel(name=str(track.name), role=cast(Role, track.kind)) for track in tracks),
        _origin(files, was_trimmed=frames < longest),
    )
    return profile.apply(recording) if profile else recording


def _read_signals(paths: Sequence[Path], expected_hz: float | None) -> list[Contents]:
    """Each file's contents, with only the signals left among its tracks."""
    files: list[Contents] = []
    for path in paths:
        try:
            contents = read_contents(path)
            signals = timed_signals(contents.tracks, expected_hz)
        except InputError as error:
            if len(paths) == 1:
                raise
            raise InputError(error.code, f"{path.name}: {error}") from error
        tracks = _as_tracks_of(path, signals) if len(paths) > 1 else signals
        files.append(replace(contents, tracks=tuple(tracks)))
        check_sample_count(sum(len(track.values) for file in files for track in file.tracks))
    return files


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


def _side_by_side(tracks: Sequence[Track], frames: int, rate_hz: float) -> Samples:
    """An ECG or a pulse that ends before the sound is missing from there on."""
    check_decodable(frames, len(tracks), rate_hz)
    samples = np.empty((frames, len(tracks)))
    for column, track in enumerate(tracks):
        values = _at_rate(track, rate_hz)[:frames]
        samples[: len(values), column], samples[len(values) :, column] = values, np.nan
    return samples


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


def _origin(files: Sequence[Contents], *, was_trimmed: bool) -> Origin:
    return Origin(
        kind="file",
        file_sha256=tuple(digest for file in files for digest in file.sha256),
        format="+".join(dict.fromkeys(file.format for file in files)),
        lossy=any(file.lossy for file in files),
        cut_off=was_trimmed or any(file.cut_off for file in files),
    )
