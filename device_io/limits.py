"""The most that is accepted. Readers check a header against these before they allocate."""

from device_io.errors import InputError

MAX_CHANNELS = 128
MAX_SIGNALS = 1024
"""In a file, before the channels are picked from among them."""
MIN_RATE_HZ = 800
MAX_RATE_HZ = 192_000
MAX_DURATION_S = 600

MAX_FILE_BYTES = 2 * 2**30
MAX_TEXT_BYTES = 256 * 2**20
MAX_TEXT_LINES = 5_000_000
"""Also the most values in one line, where a table has a channel in each row."""
MAX_SHEET_CELLS = 20_000_000
MAX_DECODED_SAMPLES = 250_000_000
"""Over all the channels of one file or take: 2 GB as float64."""


def check_rate(rate_hz: float) -> None:
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(
            "rate_out_of_range",
            f"the sampling rate is {rate_hz:g} Hz; heart sounds need {MIN_RATE_HZ} to "
            f"{MAX_RATE_HZ} Hz",
        )


def check_shape(frames: int, channels: int, rate_hz: float | None) -> None:
    """Refuse a shape that the gate does not take. The rate may not be known yet."""
    if channels < 1:
        raise InputError("no_channels", "there are no channels; at least one is needed")
    if channels > MAX_CHANNELS:
        remedy = (
            "it looks transposed: put one channel in each column"
            if 0 < frames <= MAX_CHANNELS
            else "keep only the channels to be judged"
        )
        raise InputError(
            "too_many_channels",
            f"there are {channels} channels of {frames} samples and the limit is {MAX_CHANNELS} "
            f"channels; {remedy}",
        )
    if rate_hz is None:
        return
    check_rate(rate_hz)
    if frames > MAX_DURATION_S * rate_hz:
        raise InputError(
            "too_long",
            f"{frames} samples at {rate_hz:g} Hz last {frames / rate_hz:.1f} s and the limit is "
            f"{MAX_DURATION_S} s; check the rate, or cut the recording shorter",
        )


def check_decodable(frames: int, channels: int, rate_hz: float | None) -> None:
    """As `check_shape`, for samples that have yet to be given memory."""
    check_shape(frames, channels, rate_hz)
    check_sample_count(frames * channels)


def check_signal_count(signals: int) -> None:
    if signals > MAX_SIGNALS:
        raise InputError(
            "too_many_channels",
            f"the file holds {signals:,} series of numbers and the limit is {MAX_SIGNALS:,}; save "
            "the recording alone",
        )


def check_sample_count(samples: int) -> None:
    if samples > MAX_DECODED_SAMPLES:
        raise InputError(
            "too_large",
            f"there would be {samples:,} samples and the limit is {MAX_DECODED_SAMPLES:,}; "
            "cut the recording shorter, or save it at a lower rate",
        )


def check_file_size(size_bytes: int, limit_bytes: int = MAX_FILE_BYTES) -> None:
    """Refuse a file that is, or whose header says it is, larger than we read."""
    if size_bytes > limit_bytes:
        raise InputError(
            "too_large",
            f"the file holds or claims {size_bytes:,} bytes and the limit is {limit_bytes:,}; "
            "cut the recording shorter or, if it is not that large, export it again",
        )
