"""Named arrays, as MATLAB, HDF5 and NumPy hold them, turned into tracks."""

import math
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
from numpy.typing import NDArray

from device_io.errors import InputError
from device_io.files.contents import Track
from device_io.files.names import kind_of
from device_io.limits import check_shape

Variable = tuple[str, NDArray[np.generic]]


def tracks_of(variables: Sequence[Variable]) -> tuple[Track, ...]:
    """Keep the signals and the rate. Shorter arrays of no known kind are notes on the take."""
    arrays = [
        (name, _frames_first(array.squeeze()))
        for name, array in variables
        if array.size and array.dtype.kind in "iuf" and array.squeeze().ndim <= 2
    ]
    longest = max((len(array) for name, array in arrays if kind_of(name) != "rate"), default=1)
    if longest == 1:
        raise InputError(
            "not_a_recording", "expected an array of real numbers, of one or two dimensions"
        )
    tracks: list[Track] = []
    for name, array in arrays:
        kind = kind_of(name)
        is_signal = kind in ("pcg", "ecg", "ppg") and 2 * len(array) > longest
        if kind == "rate" or is_signal or len(array) == longest:
            tracks.extend(_columns(name, array))
    return tuple(tracks)


def whole_part(
    data: bytes | memoryview, dtype: np.dtype, shape: Sequence[int], *, by_column: bool
) -> np.ndarray:
    """An array from its stored bytes or, if those end early, as many whole frames as there are."""
    stored = [size for size in (shape[::-1] if by_column else shape) if size != 1] or [1]
    if len(data) < math.prod(stored) * dtype.itemsize:
        frame_values = math.prod(stored[1:])
        if frame_values > stored[0]:
            raise ValueError("it is cut off, and whole channels are missing")
        stored[0] = len(data) // (dtype.itemsize * frame_values)
    array = np.frombuffer(data, dtype, math.prod(stored)).reshape(stored)
    return array.T if by_column else array


def _frames_first(array: NDArray[np.generic]) -> NDArray[np.number]:
    """Time runs along the longer axis: no recording has fewer samples than channels."""
    matrix = cast(NDArray[np.number], np.atleast_2d(array))
    return matrix.T if array.ndim < 2 or matrix.shape[0] < matrix.shape[1] else matrix


def _columns(name: str, array: NDArray[np.number]) -> Iterator[Track]:
    check_shape(len(array), array.shape[1], rate_hz=None)
    kind = kind_of(name)
    for number, column in enumerate(array.T, start=1):
        if array.shape[1] == 1:
            yield Track.named(name, column)
        elif kind in (None, "pcg"):
            yield Track(column, kind=kind)
        else:
            yield Track.named(f"{name} {number}", column)
