"""From an empty folder to a complete examination, in a browser that really trusts the clinic."""

import os
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
import soundfile
import soxr
from playwright.sync_api import Error, expect
from scipy.signal import correlate

import qgate
from qgate.evidence.formats.decision import SignedDecision
from qgate.evidence.storage.state import State
from qgate.evidence.verification.reader import read_log
from tests.console.clinic import initialised, running
from tests.console.tabs import Tab, launch
from tests.evidence.clinic import entries

RECORDING = "circor/training_data/49960_TV.flac"
TAKE_S, PIN = 6, "480216"
PHONE = {"viewport": {"width": 390, "height": 750}, "is_mobile": True, "has_touch": True}
SPIES = """
    window.cues = [];
    const open = navigator.mediaDevices.getUserMedia.bind(navigator.mediaDevices);
    navigator.mediaDevices.getUserMedia = async (wanted) => (window.input = await open(wanted));
    const note = (cue) => cues.push([cue, window.input?.active ?? false]);
    speechSynthesis.speak = ({ text, lang }) => note(`${lang}: ${text}`);
    navigator.vibrate = (pattern) => pattern && note("buzz");
    navigator.wakeLock.request = async () => (window.isAwake = true);
"""


@pytest.fixture
def heart():
    """A real recording, which the fake microphone plays from its start at each take."""
    if not (os.environ.get("QGATE_DATA") and shutil.which("certutil")):
        pytest.skip("needs QGATE_DATA, and certutil")
    return soundfile.read(Path(os.environ["QGATE_DATA"]) / RECORDING)


def trust(home, authority):
    """Install the authority as a person would, in the store that Chromium reads."""
    (store := home / ".pki/nssdb").mkdir(parents=True)
    for step in (["-N", "--empty-password"], ["-A", "-t", "C,,", "-n", "clinic", "-i", authority]):
        subprocess.run(["certutil", "-d", f"sql:{store}", *step], check=True)


def join(tab, invitation):
    tab.page.goto(invitation)
    tab.page.get_by_label("PIN", exact=True).fill(PIN)
    tab.page.get_by_label("Repita o PIN").fill(PIN)
    tab.click("Entrar")
    expect(tab.page.get_by_role("heading", level=1)).to_have_text("Novo paciente")


@pytest.mark.requirement("CON-020", "CON-021", "CON-023")
def test_a_clinic_examines_a_patient_by_microphone_in_portuguese(browser, heart, tmp_path):
    folder, microphone = tmp_path / "clinic", tmp_path / "microphone.wav"
    soundfile.write(microphone, np.zeros((48000, 2)), 48000)
    invitation = initialised(folder, f"[protocol]\ntake_s = {TAKE_S}\n[limits]\npause_s = 2")
    trust(tmp_path, folder / "ca.pem")
    faking = [
        "--use-fake-device-for-media-stream",
        f"--use-file-for-fake-audio-capture={microphone}",
    ]
    with (
        running("serve", "--config", folder / "qgate.toml") as daemon,
        launch(browser.browser_type, faking, os.environ | {"HOME": str(tmp_path)}) as phones,
    ):
        with browser.new_page() as stranger, pytest.raises(Error, match="CERT_AUTHORITY_INVALID"):
            stranger.goto(invitation)
        options = PHONE | {"locale": "pt-BR", "permissions": ["microphone"]}
        admin, tab = (Tab(phones, daemon.url, **options) for _ in range(2))
        join(admin, invitation)
        admin.click("Pessoas", "link")
        admin.page.get_by_label("Nome").fill("Inês")
        admin.click("Convidar")
        tab.context.add_init_script(SPIES)
        join(tab, admin.page.locator("#link").inner_text())
        admin.leave()

        tab.click("Sair")
        tab.page.get_by_label("PIN").fill(PIN)
        tab.click("Desbloquear")
        tab.page.get_by_label("Código do paciente").fill("P-0042")
        tab.click("Começar")
        tab.page.get_by_text("Som e microfone").click()
        for wish in ("Ler cada passo em voz alta", "Vibrar a cada passo"):
            tab.page.get_by_label(wish).check()
        inputs = tab.page.locator("#input")
        expect(inputs).to_contain_text("Fake Audio Input 1")
        for answer, chosen in (("Não pula", ""), ("Pula, pode usar", "Fake Audio Input 1")):
            inputs.select_option("Fake Audio Input 1")
            tab.click(answer)
            expect(inputs).to_have_value(chosen)
        for place in range(4):
            # A little quieter at each place, or the same samples would rightly be refused.
            sound = soxr.resample(heart[0] * 0.5 * 0.9**place, heart[1], 48000)
            soundfile.write(
                microphone, np.column_stack([sound, -sound]), 48000
            )  # They average to 0.
            record(tab, loses_the_network=place == 1)
        expect(tab.headline).to_have_text("Tudo pronto")
        cues, is_awake = tab.page.evaluate("[cues, isAwake]")
        tab.require_usable()
        tab.leave()
    tab.excuse(401, "ERR_", 409)
    assert admin.complaints + tab.complaints == []

    assert is_awake
    assert not [cue for cue, while_sampling in cues if while_sampling]
    assert {"buzz", "pt: Boa gravação"} <= {cue.partition(".")[0] for cue, _ in cues}
    require_logged_like(State(folder / "state"), *heart)


def record(tab, *, loses_the_network):
    tab.click("Começar a gravar")
    expect(tab.page.locator("#countdown")).not_to_be_empty()
    if loses_the_network:  # For longer than the daemon waits.
        expect(tab.page.locator(".device .light").first).not_to_have_class("light waiting")
        tab.context.set_offline(True)
        expect(tab.page.locator("#footnote")).to_contain_text("Nada se perde")
        expect(tab.sentence).to_have_text("Já pode soltar.")
        tab.context.set_offline(False)
    expect(tab.go).to_be_enabled()
    expect(tab.headline).to_have_text("Boa gravação", timeout=1)
    tab.go.click()


def require_logged_like(state, played, rate_hz):
    [closing] = entries(state, kind="examination_closed")
    assert (closing.predicate["details"]["outcome"], closing.actor) == ("complete", "Inês")
    for entry in entries(state, kind="decision"):
        with read_log(state) as log:
            heard = SignedDecision(entry).with_samples(log.attachment(entry, "samples"))
        assert heard.duration_s == TAKE_S
        assert 4 * (heard.samples.size + len(heard.samples)) * 15 / TAKE_S < 5e5  # With its audio.
        assert "Fake Audio Input 1" in heard.origin.device.instruments[0].product
        assert (entry.summary.source, entry.summary.processing.not_off) == ("live", [])

        # The file's own figures, over the stretch that the take caught.
        caught = soxr.resample(heard.samples[:, 0], heard.rate_hz, rate_hz)
        start = correlate(played[: 2 * len(caught)], caught, "valid").argmax()
        of_the_file = qgate.assess(played[start : start + len(caught)], rate_hz)
        assert entry.summary.verdict == of_the_file.verdict
        assert entry.summary.snr_db == pytest.approx(of_the_file.snr_db, abs=1)
        print(f"SNR: {entry.summary.snr_db} dB by microphone, {of_the_file.snr_db} dB by file")
