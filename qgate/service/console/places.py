"""Each site of an examination, in words that need no training."""

from dataclasses import dataclass

from qgate.analysis.chest import SITES_MM, Point
from qgate.reports.wording import site_name

_WORDS = {
    "aortic": (
        "Upper chest",
        "Put the device high up, just to the patient's right of the breastbone.",
    ),
    "pulmonary": (
        "Upper chest, left",
        "Put the device high up, just to the patient's left of the breastbone.",
    ),
    "tricuspid": (
        "Middle of the chest",
        "Put the device by the lower breastbone, just to the patient's left.",
    ),
    "mitral": (
        "Under the left breast",
        "Put the device just below the patient's left nipple, or under the breast.",
    ),
    "mitral_left": (
        "Further to the left",
        "Put the device under the left breast, further out towards the arm.",
    ),
}


@dataclass(frozen=True)
class Place:
    title: str
    instruction: str
    position_mm: Point | None
    """None for a site of the programme's own, which the drawing cannot show."""


def place_of(site: str) -> Place:
    own = site_name(site), "Put the device on this place, as your programme has shown you."
    return Place(*_WORDS.get(site, own), SITES_MM.get(site))
