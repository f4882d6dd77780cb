"""NumPy's .npy and .npz. Pickles are never loaded."""

import math
import zipfile
from pathlib import Path
from typing import IO

from numpy.lib import format as npy

from device_io.errors import InputError
from device_io.files.contents import Contents
from device_io.files.variables import Variable, tracks_of, whole_part
from device_io.limits import check_file_size, check_sample_count


def read(path: Path) -> Contents:
    with path.open("rb") as file:
        is_archive = file.read(2) == b"PK"
        file.seek(0)
        arrays = _read_archive(file) if is_archive else [_read_array("", file)]
    variables = [variable for found, _ in arrays for variable in found]
    return Contents("numpy", tracks_of(variables), cut_off=any(cut for _, cut in arrays))


def _read_archive(file: IO[bytes]) -> list[tuple[list[Variable], bool]]:
    arrays = []
    with zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        check_file_size(sum(member.file_size for member in members))
        for member in members:
            name = member.filename.removesuffix(".npy")
            with archive.open(member) as stream:
                arrays.append(_read_array("" if name.startswith("arr_") else name, stream))
    return arrays


def _read_array(name: str, stream: IO[bytes]) -> tuple[list[Variable], bool]:
    """One array, or one for each of its named fields, and whether it was cut off."""
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    shape, by_column, dtype = read_header(stream)
    if dtype.hasobject:
        raise InputError(
            "pickled", "the file holds pickled objects, which could run code; save plain arrays"
        )
    count = math.prod(shape)
    check_sample_count(count)
    check_file_size(count * dtype.itemsize)

    data = stream.read(count * dtype.itemsize)
    array = whole_part(data, dtype, shape, by_column=by_column)
    fields = [(field, array[field]) for field in dtype.names or ()]
    return fields or [(name, array)], len(data) < count * dtype.itemsize
