"""FLAC, Ogg, MP3, AIFF and the other formats of libsndfile."""

import re
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

import numpy as np
import soundfile

from device_io.errors import InputError
from device_io.files.contents import Contents, Track
from device_io.files.rate import Rate
from device_io.limits import check_decodable
from device_io.recording import Samples

_BLOCK_FRAMES = 4096
_UNKNOWN_LENGTH = 2**63 - 1
_LOSSLESS = ("PCM", "FLOAT", "DOUBLE", "ALAC", "DWVW", "DPCM")
_LONGEST_OGG_PAGE = 65_307


class _Stream(soundfile.SoundFile):  # type: ignore[misc]
    """soundfile seeks after every read unless told not to, which upsets MP3 and a cut FLAC."""

    def seekable(self) -> bool:
        return False


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        return decode(file)


def decode(file: BinaryIO) -> Contents:
    try:
        sound = _Stream(file)
    except soundfile.LibsndfileError as error:
        raise InputError(
            "corrupt", f"the audio cannot be decoded ({error.error_string}); export it again as WAV"
        ) from error
    with sound:
        promised = 0 if sound.frames == _UNKNOWN_LENGTH else sound.frames
        check_decodable(promised, sound.channels, sound.samplerate)
        samples = _whole_part(sound)
        cut_off = len(samples) < promised or _header_overstates(sound.extra_info)
        if sound.format == "OGG":
            cut_off = _ogg_is_cut(file, lost_frames=promised - len(samples))
        return Contents(
            format="wav" if sound.format in ("WAVEX", "RF64") else sound.format.lower(),
            tracks=tuple(Track(column, Rate(float(sound.samplerate))) for column in samples.T),
            lossy=not sound.subtype.startswith(_LOSSLESS),
            cut_off=cut_off,
        )


def _whole_part(sound: _Stream) -> Samples:
    """Decode up to the end, or up to the first damage."""
    blocks = [np.empty((0, sound.channels))]
    frames = 0
    with suppress(soundfile.LibsndfileError):
        while len(block := sound.read(_BLOCK_FRAMES, always_2d=True)):
            frames += len(block)
            check_decodable(frames, sound.channels, sound.samplerate)
            blocks.append(block)
    return np.concatenate(blocks)


def _header_overstates(log: str) -> bool:
    """libsndfile quietly shortens the length of a cut file, and says so only in its log."""
    sizes = re.findall(r"(?:SSND|Data Size|data|riff) *: (\d+) \(should be (\d+)\)", log)
    return any(int(claimed) > int(present) for claimed, present in sizes)


def _ogg_is_cut(file: BinaryIO, lost_frames: int) -> bool:
    """A finished Ogg stream ends with a whole page that is flagged as its last."""
    file.seek(max(0, file.seek(0, 2) - _LONGEST_OGG_PAGE))
    tail = file.read()
    page = tail[tail.rfind(b"OggS\0") :]
    if len(page) < 27 or not page[5] & 4:
        return True
    if len(page) < 27 + page[26] + sum(page[27 : 27 + page[26]]):
        return True
    if lost_frames > 0:
        # The decoder steps over a bad page, which would join sounds that were not adjacent.
        raise InputError("corrupt", "part of this Ogg file is damaged; copy it again")
    return False
