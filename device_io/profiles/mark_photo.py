"""Finds the green and the red discs in a photograph of a chest."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from device_io.errors import InputError
from device_io.extras import import_needing

_FORMATS = ("JPEG", "PNG", "TIFF", "WEBP", "BMP")
_MAX_PIXELS = 80_000_000
_WORKING_PIXELS = 1600
_SMALLEST_DISC_PIXELS = 12

Centres = NDArray[np.float64]


def read_mark_photo(path: Path) -> tuple[Centres, Centres]:
    """The centres of the green discs, then of the red: x to the right and y up, in pixels."""
    hue, saturation, value = np.moveaxis(_hsv(path), -1, 0) / 255
    degrees = 360 * hue
    green = (degrees > 70) & (degrees < 170) & (saturation > 0.35) & (value > 0.2)
    # Skin of every shade is orange to red, so a red mark must be pure and vivid.
    red = ((degrees < 10) | (degrees > 340)) & (saturation > 0.6) & (value > 0.35)
    return _discs(green), _discs(red)


def _hsv(path: Path) -> NDArray[np.uint8]:
    images, operations = (import_needing(f"PIL.{name}", "photo") for name in ("Image", "ImageOps"))
    too_large = InputError(
        "too_large", f"{path}: the limit is {_MAX_PIXELS // 10**6} megapixels; save it smaller"
    )
    with path.open("rb") as file:
        try:
            photo = images.open(file, formats=_FORMATS)
            if photo.width * photo.height > _MAX_PIXELS:
                raise too_large
            photo.draft("RGB", (_WORKING_PIXELS, _WORKING_PIXELS))
            upright = operations.exif_transpose(photo).convert("RGB")
        except images.DecompressionBombError as error:
            raise too_large from error
        except (OSError, SyntaxError) as error:
            raise InputError(
                "bad_marks", f"{path}: is not a whole photograph; save it as JPEG or PNG"
            ) from error
    upright.thumbnail((_WORKING_PIXELS, _WORKING_PIXELS))
    return np.asarray(upright.convert("HSV"))


def _discs(coloured: NDArray[np.bool_]) -> Centres:
    """The centres of the coloured patches that are round and similar in size."""
    labels, _ = ndimage.label(ndimage.binary_opening(coloured))
    found = []
    for label, (rows, columns) in enumerate(ndimage.find_objects(labels), 1):
        patch = ndimage.binary_fill_holes(labels[rows, columns] == label)
        is_round = patch.mean() > 0.6 and max(patch.shape) < 2 * min(patch.shape)
        if is_round and patch.sum() >= _SMALLEST_DISC_PIXELS:
            down, across = ndimage.center_of_mass(patch)
            found.append((columns.start + across, -(rows.start + down), patch.sum()))
    if not found:
        return np.empty((0, 2))
    table = np.array(found)
    ratios = table[:, 2] / np.median(table[:, 2])
    return table[(ratios > 1 / 3) & (ratios < 3), :2]
