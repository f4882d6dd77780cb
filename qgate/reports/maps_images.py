"""Levels as colours, and colours as PNG."""

import struct
import zlib

import numpy as np
from numpy.typing import NDArray

from qgate.reports.rendering import embedded

# Darker and more opaque as it gets louder, so it reads in grey and lets the ribs show where quiet.
_RAMP = np.array(
    [
        (255, 245, 190, 70),
        (253, 196, 84, 190),
        (238, 112, 50, 230),
        (178, 34, 76, 245),
        (70, 12, 84, 255),
    ]
)
_PALETTE = np.column_stack(
    [np.interp(np.linspace(0, len(_RAMP) - 1, 256), range(len(_RAMP)), each) for each in _RAMP.T]
).astype(np.uint8)


def heat_image(shares: NDArray[np.float64]) -> str:
    """The address of an image with one pixel for each value from 0 to 1."""
    height, width = shares.shape
    pixels = np.rint(255 * shares.clip(0, 1)).astype(np.uint8)
    chunks = {
        b"IHDR": struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0),
        b"PLTE": _PALETTE[:, :3].tobytes(),
        b"tRNS": _PALETTE[:, 3].tobytes(),
        b"IDAT": zlib.compress(np.pad(pixels, ((0, 0), (1, 0))).tobytes()),  # 0: no row filter
        b"IEND": b"",
    }
    png = b"\x89PNG\r\n\x1a\n" + b"".join(
        struct.pack(">I", len(body)) + kind + body + struct.pack(">I", zlib.crc32(kind + body))
        for kind, body in chunks.items()
    )
    return embedded(png, "image/png")
