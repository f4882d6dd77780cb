"""An acoustic map on the chest drawing. SVG has y towards the feet, so every y is negated."""

import struct
import xml.etree.ElementTree as ET
import zlib
from pathlib import Path

import numpy as np
from markupsafe import Markup
from numpy.typing import NDArray

from qgate.reports.rendering import embedded
from qgate.reports.svg import element
from qgate.tools.chest import SITES_MM, Point
from qgate.tools.maps.mapping import AcousticMap, Levels
from qgate.tools.maps.surface import Grid

_CHEST = Path(__file__).parents[1] / "chest.svg"
_VIEW_MM = np.array([(-200.0, -260.0), (200.0, 60.0)])
_MARGIN_MM = 12
_CELLS_ACROSS = 64
_INK = "#17252b"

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


class Drawing:
    """Draws frames of one map as self-contained SVG. Each needs a `key` unique on its page."""

    def __init__(self, acoustic: AcousticMap) -> None:
        self._map = acoustic
        positions_mm = acoustic.placement.positions_mm
        self._grid = Grid.over(positions_mm, np.ptp(positions_mm, axis=0).max() / _CELLS_ACROSS)
        self._close_mm = np.array(
            [positions_mm.min(axis=0) - _MARGIN_MM, positions_mm.max(axis=0) + _MARGIN_MM]
        )
        self._frames = self._scaled(acoustic.beat_levels)
        chest = _CHEST.read_bytes()
        x, y, width, height = ET.fromstring(chest).attrib["viewBox"].split()  # noqa: S314 - our own
        address = embedded(chest, "image/svg+xml")
        self._chest = element("image", href=address, x=x, y=y, width=width, height=height)

    def still(self, key: str, label: str, levels: Levels, best_mm: Point) -> Markup:
        """One sound's map, scaled to its own peak, with the loudest place marked."""
        heat = self._heat(key, self._scaled(levels[:, np.newaxis]))
        return self._svg(label, [heat, self._sensors(), _sites(), _cross(best_mm)], close=False)

    def film(self, key: str, label: str) -> Markup:
        """Every frame of the beat in one strip, which the stylesheet scrolls to animate it."""
        heat = self._heat(key, self._frames, style="map-film")
        return self._svg(label, [heat, self._sensors(), _sites()], close=False)

    def stage(self, key: str, label: str, frame: int) -> Markup:
        """One frame of the beat, close up and on the beat's scale."""
        return self._svg(label, [self._heat(key, self._frames[[frame]])], close=True)

    def _scaled(self, levels: Levels) -> Levels:
        """Interpolate to (frames, rows, columns), scaled to a peak of 1 where there are sensors."""
        points_mm = self._grid.points_mm
        surface = self._map.surface(levels, points_mm)
        surface /= surface[self._map.coverage.holds(points_mm)].max(initial=0) or 1
        return surface.T.reshape(-1, len(self._grid.ys_mm), len(self._grid.xs_mm))

    def _svg(self, label: str, layers: list[Markup], *, close: bool) -> Markup:
        corners_mm = self._close_mm if close else np.vstack([self._close_mm, _VIEW_MM])
        (left, bottom), (right, top) = corners_mm.min(axis=0), corners_mm.max(axis=0)
        return element(
            "svg",
            self._chest,
            *layers,
            xmlns="http://www.w3.org/2000/svg",
            viewBox=f"{left:.0f} {-top:.0f} {right - left:.0f} {top - bottom:.0f}",
            class_="map",
            role="img",
            aria_label=label,
        )

    def _heat(self, key: str, frames: Levels, style: str = "") -> Markup:
        grid = self._grid
        strip = frames.reshape(-1, len(grid.xs_mm))
        image = element(
            "image",
            href=heat_image(strip),
            x=grid.xs_mm[0] - grid.step_mm / 2,
            y=-grid.ys_mm[0] - grid.step_mm / 2,
            width=grid.step_mm * strip.shape[1],
            height=grid.step_mm * strip.shape[0],
            preserveAspectRatio="none",
            class_=style,
        )
        outline = "".join(
            "M" + " ".join(f"{x:.1f} {-y:.1f}" for x, y in triangle) + "z"
            for triangle in self._map.coverage.triangles_mm
        )
        clip = element("clipPath", element("path", d=outline), id=f"covered-{key}")
        return clip + element("g", image, clip_path=f"url(#covered-{key})")

    def _sensors(self) -> Markup:
        found = zip(self._map.placement.positions_mm, self._map.working, strict=True)
        return element(
            "g",
            *(
                element(
                    "circle", cx=x, cy=-y, r=1.3 if works else 3, fill=_INK if works else "none"
                )
                for (x, y), works in found
            ),
            stroke=_INK,
            stroke_width=0.7,
            opacity=0.6,
        )


def _cross(point_mm: Point) -> Markup:
    outline = f"M{point_mm[0] - 7} {-point_mm[1]}h14m-7-7v14"
    return element(
        "g",
        element("path", d=outline, stroke=_INK, stroke_width=4.5),
        element("path", d=outline, stroke="#fff", stroke_width=2),
        stroke_linecap="round",
    )


def _sites() -> Markup:
    """Each site by its initials, which the page spells out."""
    marks = []
    for site, (x, y) in SITES_MM.items():
        initials = "".join(word[0] for word in site.upper().split("_"))
        marks += [
            element("circle", cx=x, cy=-y, r=8, fill="none", stroke=_INK, stroke_dasharray="2 2"),
            element("text", initials, x=x, y=-y - 11, stroke="#fff", stroke_width=2.5),
        ]
    lettering = {"font_family": "sans-serif", "font_size": 11, "text_anchor": "middle"}
    return element("g", *marks, class_="map-sites", fill=_INK, paint_order="stroke", **lettering)


def heat_image(shares: NDArray[np.float64]) -> str:
    """A data URL of a PNG image, with one pixel for each value from 0 to 1."""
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
