"""The operator's pages, on a phone."""

import math
import re
from urllib.parse import quote

import numpy as np
import pytest
from playwright.sync_api import expect

from device_io.profiles import load_profile
from qgate.tools.chest import LANDMARKS_MM, SITES_MM
from tests.console.catalogues import SHOWN
from tests.console.clinic import wav
from tests.console.tabs import MARKUP
from tests.service.calls import eventually

LONG_S = 100
"""A take that cannot end before the test stops it."""


def examination(daemon, examination_id):
    with daemon.client() as api:
        return api.get(f"examinations/{examination_id}").json()


def verdicts(daemon, examination_id):
    sites = examination(daemon, examination_id)["sites"]
    return [[each["verdict"] for each in site["tries"]] for site in sites]


def require_lit_like(tab, device, heart_mm):
    """Each light is where its sensor is, strong by the heart and faint far from it."""
    sensors = [each for each in load_profile(device).channels if each.role == "pcg"]
    places_mm = np.array([each.position_mm for each in sensors])
    nearest, *_, furthest = np.argsort(np.hypot(*(places_mm - heart_mm).T)).tolist()
    lights = tab.page.locator(".device .light")
    expect(lights.nth(nearest)).to_have_class("light strong")
    expect(lights.nth(furthest)).to_have_class("light faint")

    *drawn, notch, rib = tab.centres(".device .light circle", "#sternal_notch", "#left_sixth_rib")
    pixels_per_mm = np.subtract(rib, notch) / LANDMARKS_MM["left_sixth_rib"]
    drawn_mm = np.subtract(drawn, notch) / pixels_per_mm
    assert drawn_mm == pytest.approx(places_mm + SITES_MM["mitral_left"], abs=1)


@pytest.mark.requirement("CON-001", "CON-003", "CON-006")
def test_a_whole_examination_by_keyboard_with_a_fail_and_a_retry(sign_in, daemon):
    tab = sign_in("operator")
    page, keys = tab.page, tab.page.keyboard
    page.get_by_text("About the patient").press("Enter")
    page.get_by_label("Sex").select_option("female")
    page.get_by_label("Height in cm").fill("160")
    page.get_by_label("Weight in kg").fill("80.64")
    expect(page.locator("#bmi")).to_have_text("BMI: 31.5")
    tab.require_usable()
    page.get_by_label("Patient code").fill(" S-0412 ")
    keys.press("Enter")

    expect(tab.go).to_have_text("Start recording")
    expect(tab.go).to_be_focused()
    expect(tab.go).to_be_in_viewport(ratio=1)
    expect(page.locator(".button:visible")).to_have_count(1)
    assert tab.go.bounding_box()["height"] >= 64
    expect(tab.sentence).to_contain_text("patient's right of the breastbone")
    tab.drop(wav(heart=False))
    expect(tab.go).to_have_text("Record again")
    expect(page.locator("#message")).to_contain_text("Upper chest · Tries left: 1")
    expect(page.locator("#remedy svg")).to_be_visible()
    expect(page.locator("#simulated")).to_be_hidden()  # The device is, but the file was not.
    tab.require_usable()
    assert tab.sentence.inner_text().count(".") <= 2

    keys.press("Enter")
    expect(tab.headline).to_have_text("Good recording")
    expect(tab.sentence).to_contain_text("not about the health of the heart")
    expect(page.locator(".arrow")).to_be_hidden()
    assert "dB" not in tab.main.inner_text()
    page.get_by_text("Each sensor's figures").click()
    assert tab.main.inner_text().count(" dB (≥ 2)") == 6
    tab.require_usable()

    tab.go.press("Enter")
    expect(tab.sentence).to_contain_text("left nipple")
    done, due = page.locator("#places li").all()
    expect(done).to_contain_text("Good recording")
    expect(due).to_have_attribute("aria-current", "step")
    tab.drop(wav())
    expect(tab.go).to_have_text("See the summary")
    expect(tab.go).to_be_enabled()
    keys.press("Enter")
    expect(tab.headline).to_have_text("All done")
    expect(page.locator("#summary .badge")).to_have_text(["Good recording"] * 2)
    tab.require_usable()
    expect(tab.go).to_be_enabled()

    logged = examination(daemon, page.url.rpartition("/")[2])
    assert (logged["subject"], logged["actor"], logged["outcome"]) == (
        "S-0412",
        "operator",
        "complete",
    )
    assert logged["covariates"] == {
        "sex": "female",
        "bmi": 31.5,
        "age_years": None,
        "height_cm": 160,
        "weight_kg": 80.64,
        "clothing": None,
    }
    assert verdicts(daemon, logged["id"]) == [["fail", "pass"], ["pass"]]
    keys.press("Enter")
    expect(page.get_by_label("Patient code")).to_be_empty()


@pytest.mark.requirement("CON-001", "CON-005")
def test_a_site_that_keeps_failing_says_to_refer(examine, daemon):
    tab = examine("patch-6", sites=("aortic", "neck", "mitral"), max_tries=2)
    for button in ("Start recording", "Record again"):
        expect(tab.go).to_have_text(button)
        tab.drop(wav(heart=False))
    expect(tab.sentence).to_contain_text("refer the patient to a clinician")
    assert any(text.startswith(f"{tab.headline.inner_text()}. ") for text in SHOWN.values())
    tab.drop(wav())  # The next place has not been shown yet, so this cannot be of it.
    tab.go.dblclick()
    expect(tab.headline).to_have_text("Neck")
    expect(tab.go).to_have_text("Start recording")
    expect(tab.page.locator("#ribs")).to_be_hidden()

    tab.click("End early")
    tab.require_usable()
    tab.click("End it")
    expect(tab.sentence).to_have_text("No usable recording: refer to a clinician.")
    words = ["No usable recording", "Not recorded", "Not recorded"]
    expect(tab.page.locator("#summary .badge")).to_have_text(words)
    assert verdicts(daemon, tab.id) == [["fail", "fail"], [], []]


@pytest.mark.requirement("CON-002", "CON-004", "CON-024")
def test_a_take_counts_down_through_a_reload_and_a_lost_connection(examine, sign_in, daemon):
    tab = examine("ring", take_s=LONG_S)
    countdown = tab.page.locator("#countdown")
    tab.click("Start recording")
    expect(countdown).not_to_be_empty()
    first_s, take = int(countdown.inner_text()), examination(daemon, tab.id)["take"]

    tab.page.reload()
    expect(countdown).not_to_be_empty()
    tab.context.set_offline(True)
    expect(tab.headline).to_have_text("No connection")
    expect(tab.go).to_be_disabled()
    expect(countdown).not_to_be_empty()
    tab.context.set_offline(False)

    expect(tab.page.locator(".device .light")).to_have_class(["light strong"])
    expect(tab.page.get_by_role("img")).to_have_accessible_name(re.compile("Strong: 1"))
    expect(countdown).not_to_have_text(str(first_s))
    assert int(countdown.inner_text()) < first_s
    assert examination(daemon, tab.id)["take"] == take

    other = sign_in("integrator", f"/console/record/{tab.id}")
    expect(other.page.locator("#owner")).to_have_text("Opened by operator.")
    for answer in ("Go back", "Stop it"):
        assert examination(daemon, tab.id)["take"] == take
        other.click("Stop this recording")
        expect(other.page.get_by_role("dialog")).to_contain_text("operator is making this")
        other.click(answer)
    expect(tab.sentence).to_contain_text("did not count as a try")
    assert verdicts(daemon, tab.id)[0] == []
    tab.excuse("ERR_")


@pytest.mark.requirement("CON-004")
def test_a_result_waits_through_a_reload_and_in_another_browser(examine, sign_in):
    tab = examine("patch-6", subject="S-left-off")
    expect(tab.go).to_have_text("Start recording")
    tab.drop(wav(heart=False))
    expect(tab.go).to_have_text("Record again")

    tab.page.evaluate("Object.defineProperty(document, 'hidden', { value: true })")
    other = sign_in("operator")
    other.click("S-left-off", "link")
    expect(other.sentence).to_have_text(tab.sentence.inner_text())
    other.drop(wav())
    expect(other.headline).to_have_text("Good recording")
    other.page.reload()
    expect(other.go).to_have_text("Next place")

    tab.click("Record again")  # It is behind, and must not record the next place by mistake.
    tab.click("Next place")
    tab.page.reload()
    expect(tab.headline).to_have_text("Middle of the chest")
    tab.excuse(409)


@pytest.mark.requirement("CON-004", "CON-005")
def test_a_missing_device_and_bad_files_are_explained_and_cost_no_try(sign_in, daemon):
    tab = sign_in("operator")
    tab.page.get_by_label("Device").select_option("absent")
    tab.begin("S-2")
    tab.click("Start recording")
    expect(tab.headline).to_have_text("The device is not connected")
    expect(tab.page.locator("#context")).to_have_text("Upper chest · Place 1 of 2")
    expect(tab.go).to_be_enabled()
    tab.drop(b"\0not a recording")
    expect(tab.headline).to_have_text("That file could not be used")
    tab.drop(b"1\n2\n3\n" * 1000, "no-rate.csv")
    expect(tab.sentence).to_contain_text("save it as a WAV file")
    with tab.page.expect_file_chooser() as chooser:
        tab.click("Use a file instead")
    chooser.value.set_files({"name": "big.wav", "mimeType": "", "buffer": bytes(4 * 2**20 + 1)})
    expect(tab.sentence).to_have_text("It is larger than 4 MB.")
    assert verdicts(daemon, tab.page.url.rpartition("/")[2]) == [[], []]
    tab.excuse(422)


@pytest.mark.requirement("CON-002")
def test_a_pad_of_48_lights_up_live(examine):
    tab = examine("array-48", sites=("mitral_left",), take_s=30)
    tab.click("Start recording")
    require_lit_like(tab, "array-48", heart_mm=(-60, 50))
    tab.page.request.post(f"/v1/examinations/{tab.id}/close", headers={"Origin": tab.url})


@pytest.mark.requirement("CON-002", "CON-005")
def test_a_vest_of_72_that_only_writes_files_lights_up_from_one(examine):
    tab = examine("vest-72", sites=("mitral_left",))
    with tab.page.expect_file_chooser() as chooser:
        tab.click("Choose the recording")
    content = wav("vest-72", source_mm=(70, -60))
    chooser.value.set_files({"name": "vest.wav", "mimeType": "", "buffer": content})
    require_lit_like(tab, "vest-72", heart_mm=(70, -60))


@pytest.mark.requirement("CON-002")
def test_the_arrow_points_at_the_heart_in_the_patients_own_left_and_right(examine):
    tab = examine("patch-6", sites=("tricuspid",), max_tries=5)
    expect(tab.go).to_be_enabled()
    expect(tab.page.locator("#sides text")).to_have_text(["Patient's right", "Patient's left"])
    right, left = tab.centres("#sides text")
    assert right[0] < left[0]

    for heart_mm, words in [
        ((110, 0), "little towards the patient's left"),
        ((-110, 0), "little towards the patient's right"),
        ((0, 115), "towards the head"),
        ((-75, -85), "down and towards the patient's right"),
    ]:
        tab.page.request.post(
            "/v1/assessments",
            params={"examination": tab.id, "site": "tricuspid", "device": "patch-6"},
            data=wav("patch-6", source_mm=heart_mm, background=0.09),
            headers={"Origin": tab.url},
        )
        tab.page.evaluate("document.dispatchEvent(new Event('visibilitychange'))")
        expect(tab.sentence).to_contain_text(words)
        towards = np.multiply(heart_mm, (1, -1)) / math.hypot(*heart_mm)
        assert tab.arrow() @ towards > math.cos(math.radians(30))


@pytest.mark.requirement("CON-001", "CON-006", "CON-023")
def test_each_remedy_has_a_sentence_and_a_picture_and_each_light_its_own_mark(sign_in):
    remedies = {code: text for code, text in SHOWN.items() if ". " in text}
    said, drowned, lights = sign_in("operator").page.evaluate(
        """async (codes) => {
            const { adviceOn } = await import("/console/static/advice.js");
            const { pictureOf } = await import("/console/static/remedies.js");
            const { LIGHTS } = await import("/console/static/lights.js");
            const said = codes.map((code) => adviceOn({ codes: [code] }));
            const drowned = adviceOn({ codes: ["background_noise", "move"], direction: "up" });
            return [said.filter(({ remedy }) => pictureOf(remedy)), drowned, Object.values(LIGHTS)];
        }""",
        list(remedies),
    )
    assert [f"{each['headline']}. {each['sentence']}" for each in said] == list(remedies.values())
    assert drowned["sentence"] == "Move the device a little up. Keep the room quiet."
    assert len({each["mark"] for each in lights}) == len({each["word"] for each in lights}) == 5


@pytest.mark.requirement("CON-025")
def test_a_code_is_scanned_shown_whole_queried_if_open_and_put_right(examine, daemon):
    code = "NORTH-CLINIC-2027-SCREENING-ROUND-0000000417"
    tab = examine("patch-6", subject=code.lower())
    # Chromium on Linux reads no barcodes, so the camera and the reader are stand-ins.
    tab.context.add_init_script(
        f"""window.BarcodeDetector = class {{ detect = async () => [{{ rawValue: "{code}" }}] }};
        navigator.mediaDevices.getUserMedia = async () => {{
            const canvas = document.createElement("canvas");
            setInterval(() => canvas.getContext("2d").fillRect(0, 0, 9, 9), 50);
            return canvas.captureStream();
        }};"""
    )
    tab.page.goto("/")
    tab.click("Scan a barcode")
    expect(tab.page.locator("#whole")).to_have_text(code)
    tab.click("Begin")
    expect(tab.page.get_by_role("dialog")).to_contain_text(f"open examination for {code.lower()}")
    tab.click("Begin a new one")
    heading = tab.page.get_by_role("heading", level=1)
    expect(heading).to_have_text(f"Patient {code}")
    assert heading.evaluate("(h) => h.scrollWidth <= h.clientWidth")

    tab.click("Wrong patient?")
    tab.require_usable()
    tab.page.get_by_label("The right code").fill("P-٤١۸९")
    tab.click("Correct the code")
    expect(heading).to_have_text("Patient P-4189")
    tab.click("Wrong patient?")
    tab.page.get_by_label("Or void it").select_option("It was only practice")
    tab.click("Void it")
    expect(tab.headline).to_have_text("This examination is void")
    expect(tab.page.locator("#summary li")).to_have_count(0)  # No place still shows as good.
    logged = examination(daemon, tab.page.url.rpartition("/")[2])["amendments"]
    assert [each["reason"] for each in logged] == [
        "The code was entered wrongly",
        "It was only practice",
    ]


@pytest.mark.requirement("CON-021")
def test_a_microphone_that_is_refused_or_left_processed_or_unplugged_is_explained(examine, daemon):
    tab = examine("", take_s=20)
    tab.page.evaluate(
        """() => { navigator.mediaDevices.getUserMedia = async () => {
            if (!window.isAllowed) throw new DOMException("", "NotAllowedError");
            const { stream } = new AudioContext().createMediaStreamDestination();
            [window.track] = stream.getTracks();
            track.getSettings = () => ({ noiseSuppression: true });
            return stream;
        } }"""
    )
    tab.click("Start recording")
    expect(tab.headline).to_have_text("The microphone is not allowed")
    tab.page.evaluate("window.isAllowed = true")
    tab.click("Start recording")
    expect(tab.page.locator("#altered")).to_be_visible()
    expect(tab.page.locator("#message")).to_have_attribute("aria-live", "off")
    eventually(lambda: examination(daemon, tab.id)["take"])
    tab.page.evaluate("track.dispatchEvent(new Event('ended'))")
    expect(tab.headline).to_have_text("The device is not connected")
    assert (examination(daemon, tab.id)["take"], verdicts(daemon, tab.id)[0]) == (None, [])


@pytest.mark.requirement("CON-009")
def test_markup_in_any_name_stays_text_on_every_page(examine, sign_in):
    def require_text(tab, times):
        assert tab.main.inner_text().count(MARKUP) >= times
        assert tab.page.locator("img[onerror]").count() == 0

    tab = examine(MARKUP, subject=MARKUP, sites=(MARKUP, "mitral"))
    expect(tab.headline).to_have_text(MARKUP)
    tab.drop(wav("patch-6", dead=("1",)))
    expect(tab.page.locator("#footnote")).to_have_text(f"Sensors to have checked: {MARKUP}.")
    tab.page.get_by_text("Each sensor's figures").click()
    require_text(tab, 3)
    tab.page.goto("/")
    require_text(tab, 2)

    auditor = sign_in("auditor", f"/console/decisions?subject={quote(MARKUP)}")
    expect(auditor.page.get_by_label("Subject")).to_have_value(MARKUP)
    require_text(auditor, 3)
    for link in ("tbody th a", "text=See the whole examination"):
        with auditor.page.expect_navigation():
            auditor.page.locator(link).click()
        require_text(auditor, 2)
    auditor.page.goto("/console/programme")
    require_text(auditor, 2)
