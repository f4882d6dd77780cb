"""The files of an acoustic map: a frame each for S1 and S2, and a page that plays a beat."""

from collections.abc import Iterator

import numpy as np
from markupsafe import Markup

from qgate.reports.maps.drawing import Drawing, heat_image
from qgate.reports.rendering import render
from qgate.reports.svg import SIDE, element, path, per_cent, stretched
from qgate.reports.wording import words
from qgate.tools.maps.mapping import FRAMES_PER_BEAT, AcousticMap, Place
from qgate.tools.maps.registration import Placement

_STAGES = 4


def map_files(acoustic: AcousticMap, device: str | None) -> dict[str, str]:
    """The text of each file, by its name."""
    drawing, sounds = Drawing(acoustic), {"s1": acoustic.s1, "s2": acoustic.s2}
    stills = {
        key: drawing.still(key, describe(key, sound.best), sound.levels, sound.best.chest_mm)
        for key, sound in sounds.items()
    }
    page = render(
        "maps.html",
        device=device,
        acoustic=acoustic,
        placement=describe_placement(acoustic.placement),
        sounds=[(key, describe(key, sound.best), stills[key]) for key, sound in sounds.items()],
        scale=heat_image(np.linspace(0, 1, 64)[np.newaxis]),
        film=drawing.film("beat", "The map, moving through one beat"),
        timeline=_timeline(acoustic),
        beat_ms=1000 * np.ptp(acoustic.beat_edges_s),
        stages=list(_stages(acoustic, drawing)),
    )
    return {**{f"{key}.svg": str(still) for key, still in stills.items()}, "map.html": page}


def describe(sound: str, best: Place) -> str:
    x_mm, y_mm = best.chest_mm
    return (
        f"{words(sound)} is loudest by sensor {best.nearest_sensor}, nearest the "
        f"{words(best.nearest_site)} site: {abs(y_mm):g} mm {'above' if y_mm > 0 else 'below'} the "
        f"sternal notch and {abs(x_mm):g} mm to the patient's {'right' if x_mm < 0 else 'left'}."
        + " The sensors end there, so it may be louder beyond them."
        * best.at_edge
    )


def describe_placement(placement: Placement) -> str:
    if placement.site:
        return (
            f"The device is assumed to be upright, and centred on the {words(placement.site)} site."
        )
    source = "photograph" if placement.basis == "photo" else "table"
    return (
        f"The sensors are placed from a {source}; its landmarks fit to {placement.misfit_mm:g} mm."
    )


def _spans(acoustic: AcousticMap) -> list[tuple[str, float, float]]:
    """How far through the beat each sound starts and ends."""
    edges_s = acoustic.beat_edges_s
    shares = (edges_s - edges_s[0]) / np.ptp(edges_s)
    return [("s1", shares[0], shares[1]), ("s2", shares[2], shares[3])]


def _timeline(acoustic: AcousticMap) -> Markup:
    loudest = acoustic.beat_levels.max(axis=0)
    curve = path(
        np.arange(FRAMES_PER_BEAT) / FRAMES_PER_BEAT, 0.95 * loudest / (loudest.max() or 1)
    )
    bands, labels = [], []
    for sound, start, end in _spans(acoustic):
        across = {"x": start * SIDE, "width": (end - start) * SIDE}
        bands.append(element("rect", class_=f"area {sound}", height=SIDE, **across))
        middle = per_cent((start + end) / 2)
        labels.append(element("text", words(sound), x=middle, y=14, text_anchor="middle"))
    line = element("path", class_="line", d=curve)
    cursor = element("path", class_="map-cursor", d=f"M0 0v{SIDE}")
    return element(
        "svg",
        stretched(*bands, line, cursor, y=20, height=110),
        *labels,
        class_="map-timeline",
        width="100%",
        height=132,
        role="img",
        aria_label="The loudest sensor's level through the beat",
    )


def _stages(acoustic: AcousticMap, drawing: Drawing) -> Iterator[tuple[str, Markup]]:
    """Frames that divide each sound evenly by loudness, so that none is spent on silence."""
    frame_ms = 1000 * np.ptp(acoustic.beat_edges_s) / FRAMES_PER_BEAT
    for sound, start, end in _spans(acoustic):
        first, last = int(start * FRAMES_PER_BEAT), int(end * FRAMES_PER_BEAT)
        so_far = acoustic.beat_levels[:, first : last + 1].max(axis=0).cumsum()
        frames = first + so_far.searchsorted(so_far[-1] * (np.arange(_STAGES) + 0.5) / _STAGES)
        for stage, frame in enumerate(frames):
            caption = f"{words(sound)}, {frame * frame_ms:.0f} ms"
            yield caption, drawing.stage(f"{sound}-{stage}", caption, frame)
