"""Places on the chest drawing, in mm from the sternal notch: x to the patient's left, y up."""

import math

Point = tuple[float, float]

LANDMARKS_MM: dict[str, Point] = {
    "sternal_notch": (0, 0),
    "right_sixth_rib": (-85, -176),
    "left_sixth_rib": (85, -176),
    "right_tenth_rib": (-120, -285),
}
SITES_MM: dict[str, Point] = {
    "aortic": (-26, -64),
    "pulmonary": (26, -64),
    "tricuspid": (26, -121),
    "mitral": (85, -161),
    "mitral_left": (118, -148),
}


def nearest_site(place_mm: Point) -> str:
    return min(SITES_MM, key=lambda site: math.dist(SITES_MM[site], place_mm))
