"""MATLAB 7.3, and the plain HDF5 that it is built on."""

from pathlib import Path

import h5py

from device_io.files.contents import Contents
from device_io.files.variables import tracks_of
from device_io.limits import check_sample_count


def read(path: Path) -> Contents:
    with path.open("rb") as file, h5py.File(file, "r") as store:
        names: list[str] = []
        store.visit(names.append)
        # MATLAB keeps the insides of cell arrays and objects under names that begin with "#".
        arrays = [store[name] for name in names if name[0] != "#" and _is_numeric(store[name])]
        check_sample_count(sum(array.size for array in arrays))
        variables = [(array.name.rpartition("/")[2], array[...]) for array in arrays]
        is_matlab = store.userblock_size > 0
    return Contents("matlab" if is_matlab else "hdf5", tracks_of(variables))


def _is_numeric(node: h5py.HLObject) -> bool:
    """Whether this is an array of numbers stored in this very file, which is all that is hashed."""
    return (
        isinstance(node, h5py.Dataset)
        and node.shape is not None
        and node.dtype.kind in "iuf"
        and not (node.external or node.is_virtual)
        and node.attrs.get("MATLAB_class") not in (b"char", b"logical")
        and "MATLAB_empty" not in node.attrs
    )
