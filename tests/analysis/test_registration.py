import re
import xml.etree.ElementTree as ET
from importlib.resources import files

import numpy as np
import pytest
from PIL import Image, ImageDraw

from device_io.errors import InputError
from device_io.profiles import load_profile
from device_io.profiles.mark_photo import read_mark_photo
from device_io.profiles.mark_table import read_mark_table
from qgate.tools.chest import LANDMARKS_MM, SITES_MM
from qgate.tools.maps.registration import from_photo, from_table

pytestmark = pytest.mark.requirement("ANA-011")

TABLE = "name,x,y\nsternal_notch,10.5,-20\n1,3,4.25\n"
POINTS = {"sternal_notch": (10.5, -20), "1": (3, 4.25)}


def sensors_of(device):
    return [channel for channel in load_profile(device).channels if channel.role == "pcg"]


def turned(points, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.asarray(points, float) @ [[cos, sin], [-sin, cos]]


def worn(sensors):
    """A little askew, and not quite as the profile has it."""
    layout_mm = turned([sensor.position_mm for sensor in sensors], 7) * (0.72, 0.7)
    return np.add(layout_mm, (5, -90)) + np.random.default_rng(0).uniform(-1, 1, layout_mm.shape)


def in_pixels(points_mm):
    """From a tilted camera, of a broader chest than the drawing's."""
    return turned(np.multiply(points_mm, (2.5, 2.2)), -9) * (1, -1) + (500, 120)


def photograph(green_mm, red_mm, skin=(224, 172, 138)):
    rng = np.random.default_rng(1)
    light = np.linspace(0.6, 1, 900)[:, None, None] * np.ones((1, 1000, 1))
    photo = Image.new("RGB", (1000, 900), skin)
    pen = ImageDraw.Draw(photo)
    pen.rectangle((0, 860, 400, 900), fill=(200, 20, 20))
    pen.ellipse((900, 40, 903, 43), fill=(20, 200, 20))
    for points_mm, colour in ((green_mm, (40, 170, 70)), (red_mm, (215, 25, 35))):
        for x, y in in_pixels(points_mm):
            pen.ellipse((x - 9, y - 9, x + 9, y + 9), fill=colour)
    grainy = np.asarray(photo) * light + rng.normal(0, 4, light.shape)
    return Image.fromarray(grainy.clip(0, 255).astype(np.uint8))


def test_the_drawing_and_the_code_agree_on_every_place():
    drawing = ET.fromstring((files("qgate.reports") / "chest.svg").read_bytes())
    circles = drawing.iter("{http://www.w3.org/2000/svg}circle")
    drawn = {c.get("id"): (float(c.get("cx")), -float(c.get("cy"))) for c in circles}
    assert drawn == SITES_MM | LANDMARKS_MM


def test_a_table_in_any_unit_and_with_any_axes_is_registered():
    sensors = sensors_of("patch-6")
    names = [*(name.replace("_", " ").title() for name in LANDMARKS_MM), *"123456"]
    names[4] = "Sensor 01"
    points = in_pixels([*LANDMARKS_MM.values(), *worn(sensors)])
    found = from_table(dict(zip(names, points, strict=True)), sensors)
    assert (found.basis, found.misfit_mm) == ("table", 0)
    assert found.positions_mm == pytest.approx(worn(sensors))


def test_landmarks_alone_are_in_the_profiles_frame():
    points = {name: np.subtract(at, (30, -100)) for name, at in LANDMARKS_MM.items()}
    found = from_table(points, sensors_of("patch-6"))
    assert found.positions_mm[[0, 5]] == pytest.approx(np.array([(30, -57.5), (30, -100)]))


@pytest.mark.parametrize(
    ("changes", "complaint"),
    [
        ({"left_sixth_rib": (-85, -176), "right_sixth_rib": (85, -176)}, "shape of a chest"),
        (dict.fromkeys(LANDMARKS_MM, (1, 1)), "shape of a chest"),
        ({"right_tenth_rib": None}, "no row for right_tenth_rib"),
        ({"1": (0, 0)}, "no row for 2, 3"),
        ({"Sternal notch": (0, 0)}, "twice"),
    ],
)
def test_a_table_that_cannot_be_right_is_refused(changes, complaint):
    points = {name: at for name, at in (LANDMARKS_MM | changes).items() if at}
    with pytest.raises(InputError, match=complaint):
        from_table(points, sensors_of("patch-6"))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (TABLE, "utf-16"),
        (TABLE.replace("\n", "\r\n"), "utf-8-sig"),
        (TABLE.replace(",", ";").replace(".", ","), "cp1252"),
        (TABLE.replace(",", "\t").partition("\n")[2], "utf-8"),
        (TABLE.replace(",", "  "), "utf-8"),
        ("id,name,x,y\n,,mm,mm\n,sternal_notch,10.5,-20\n,1,3,4.25\n", "utf-8"),
        (f"Chest of 3,4,5 May\n\n{TABLE},,\nMeasured by tape\n", "utf-8"),
        (',Y (mm),X (mm),Label\n0,−20,"10,5",sternal_notch\n1,4.25,3,1\n', "utf-8"),
    ],
)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, text, encoding):
    (path := tmp_path / "marks.csv").write_bytes(text.encode(encoding))
    assert read_mark_table(path) == POINTS


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("", "columns name, x and y"),
        ("\0\1\2" * 50, "columns name, x and y"),
        (TABLE + "1,5,5\n", "line 4: '1' is there twice"),
        (TABLE.replace("10.5", "nan"), "line 2: expected a name"),
        ("a,1,5,2,5\nb,3,5,4,5\n", "line 1: expected a name"),
        ("a,1,5\n" * 200_000, "at most 1 MiB"),
    ],
    ids=["empty", "binary", "repeated", "not a number", "too many cells", "huge"],
)
def test_a_bad_table_is_refused_by_its_line(tmp_path, text, complaint):
    (path := tmp_path / "marks.csv").write_text(text)
    with pytest.raises(InputError, match=re.escape(complaint)):
        read_mark_table(path)


@pytest.mark.parametrize(
    ("device", "skin", "saved"),
    [
        ("vest-72", (224, 172, 138), "plain"),
        ("array-48", (105, 62, 40), "mirrored"),
        ("patch-6", (240, 190, 180), "on its side"),
    ],
)
def test_a_photograph_places_and_names_every_sensor(tmp_path, device, skin, saved):
    sensors, exif = sensors_of(device), Image.Exif()
    photo = photograph(worn(sensors), list(LANDMARKS_MM.values()), skin)
    if saved == "mirrored":
        photo = photo.transpose(Image.Transpose.FLIP_LEFT_RIGHT)
    if saved == "on its side":
        photo, exif[0x0112] = photo.transpose(Image.Transpose.ROTATE_90), 6
    photo.save(path := tmp_path / "chest.jpg", quality=80, exif=exif)
    found = from_photo(*read_mark_photo(path), sensors)
    assert found.positions_mm == pytest.approx(worn(sensors), abs=1)


def test_a_photograph_that_cannot_be_used_is_refused(tmp_path):
    sensors, path = sensors_of("array-48"), tmp_path / "chest.png"
    landmarks = np.array(list(LANDMARKS_MM.values()), float)
    photograph(worn(sensors)[1:], landmarks).save(path, compress_level=0)
    with pytest.raises(InputError, match="47 green and 4 red marks, and 48 and 4"):
        from_photo(*read_mark_photo(path), sensors)
    with pytest.raises(InputError, match="do not lie as this device's"):
        from_photo(worn(sensors_of("vest-72"))[:48], landmarks, sensors)
    for degrees in (90, 180, 270):
        with pytest.raises(InputError, match="upright"):
            from_photo(turned(worn(sensors), degrees), turned(landmarks, degrees), sensors)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="not a whole photograph"):
        read_mark_photo(path)
