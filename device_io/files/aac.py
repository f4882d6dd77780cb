"""What phones record: AAC or Apple Lossless, in an MP4 container or bare."""

from collections.abc import Iterator
from pathlib import Path

import av
import numpy as np
from av.audio.stream import AudioStream
from av.container import InputContainer

from device_io.errors import InputError
from device_io.files.contents import Contents, Track
from device_io.files.rate import Rate
from device_io.limits import check_decodable
from device_io.recording import Samples

_MISSING_END_S = 0.1
"""A container's stated length is approximate by a few codec frames."""


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        # Naming the demuxer keeps FFmpeg from trying those that open other files or URLs.
        demuxer = "mp4" if file.read(8).endswith(b"ftyp") else "aac"
        file.seek(0)
        with av.open(file, "r", format=demuxer, metadata_errors="replace") as container:
            if not container.streams.audio:
                raise InputError("not_a_recording", "this file has no sound track")
            return _decode(container, container.streams.audio[0], stated_length=demuxer == "mp4")


def _decode(container: InputContainer, stream: AudioStream, *, stated_length: bool) -> Contents:
    rate_hz, channels = stream.rate, stream.layout.nb_channels
    promised = 0
    if stated_length and stream.duration and stream.time_base:
        promised = round(stream.duration * stream.time_base * rate_hz)
    check_decodable(promised, channels, rate_hz)

    blocks: list[Samples] = [np.empty((channels, 0))]
    frames = 0
    damaged = False
    try:
        for block in _blocks(container, stream):
            frames += block.shape[1]
            check_decodable(frames, channels, rate_hz)
            blocks.append(block)
    except av.FFmpegError:
        damaged = True
    codec = stream.codec_context.name
    return Contents(
        format=codec,
        tracks=tuple(Track(row, Rate(float(rate_hz))) for row in np.concatenate(blocks, axis=1)),
        lossy=not codec.startswith(("alac", "flac", "pcm_s", "pcm_f")),
        cut_off=damaged or frames < promised - _MISSING_END_S * rate_hz,
    )


def _blocks(container: InputContainer, stream: AudioStream) -> Iterator[Samples]:
    to_floats = av.AudioResampler(format="dbl", rate=stream.rate)
    for frame in container.decode(stream):
        for floats in to_floats.resample(frame):
            yield np.array(floats.to_ndarray(), np.float64).reshape(floats.samples, -1).T
