import subprocess
import sys
import threading

import numpy as np
import pytest

from device_io.drivers import capture, find_driver
from device_io.errors import DeviceError
from device_io.profiles import load_profile
from tests.command import qgate
from tests.drivers.rigs.sound_card import SoundCard

LAPTOP, SCOPE = "HDA Intel PCH: ALC257 Analog (hw:0,0)", "USB Stethoscope: Audio (hw:1,0)"
WINDOWS = [
    ("Microsoft Sound Mapper - Input", "MME"),
    ("Microphone (2- USB Stethoscope)", "MME"),
    ("Microphone Array (Realtek Audio", "MME"),
    ("Microphone (2- USB Stethoscope)", "Windows DirectSound"),
    ("Microphone Array (Realtek Audio)", "Windows DirectSound"),
    ("Microphone (2- USB Stethoscope)", "Windows WASAPI"),
]


@pytest.fixture
def card(set_up):
    return set_up(SoundCard)


def recorded_from(card, *settings):
    """The name of the input in the take's record, or the code of the fault."""
    try:
        take = capture(card.profile.with_settings(settings), 0.05)
    except DeviceError as error:
        return error.code
    return take.origin.device.instruments[0].product


@pytest.fixture
def choose(card, monkeypatch):
    """Chooses among inputs that ALSA's file devices cannot imitate. Gives a number, or a fault."""
    driver = find_driver(card.profile)

    def choose(wanted, inputs, default=0):
        inputs = [(each, "ALSA") if isinstance(each, str) else each for each in inputs]
        apis = list(dict.fromkeys(api for _, api in inputs))
        devices = [
            {"name": name, "hostapi": apis.index(api), "max_input_channels": 1}
            for name, api in inputs
        ]
        monkeypatch.setattr(driver.sounddevice, "query_devices", lambda: devices)
        monkeypatch.setattr(
            driver.sounddevice, "query_hostapis", lambda: [{"name": a} for a in apis]
        )
        monkeypatch.setattr(driver.sounddevice.default, "device", (default, -1))
        try:
            return driver._find(wanted).number
        except DeviceError as error:
            return str(error)

    return choose


@pytest.mark.requirement("DEV-010")
@pytest.mark.parametrize("setting", ["input=0", "input=steth"])
def test_an_unplugged_stethoscope_is_a_fault_until_it_is_back(card, setting):
    card.plug_in("stethoscope", "laptop")
    assert recorded_from(card, setting) == "stethoscope"
    card.plug_in("laptop")
    assert recorded_from(card, setting) == "not_found"
    card.plug_in("laptop", "stethoscope")
    assert recorded_from(card, setting) == "stethoscope"


@pytest.mark.requirement("DEV-010")
@pytest.mark.parametrize("settings", [[], ["input=default"], ['input=""']])
def test_the_default_is_refused_once_an_input_behind_it_has_gone(card, settings):
    card.plug_in("default", "stethoscope", "laptop")
    assert recorded_from(card, *settings) == "default"
    card.plug_in("default", "laptop")
    assert recorded_from(card, *settings) == "not_found"
    assert recorded_from(card, "input=laptop") == "laptop"


@pytest.mark.requirement("DEV-004")
def test_the_operator_is_told_which_input_was_recorded(card):
    card.plug_in("laptop")
    result = qgate("record", "--device=audio", "--set=input=0", "--set=rate_hz=8000", "--seconds=1")
    assert "recorded from laptop" in result.stderr


@pytest.mark.requirement("DEV-010")
def test_a_later_program_knows_what_a_number_meant(card):
    card.plug_in("stethoscope", "laptop")
    find_driver(card.profile).prepare(card.profile.with_settings(["input=0"]))
    card.plug_in("laptop")

    program = "import qgate; qgate.capture(qgate.load_profile('audio').with_settings(['input=0']))"
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, check=False)

    assert b"input 0 has changed from 'stethoscope' to 'laptop'; plug" in result.stderr


@pytest.mark.requirement("DEV-010")
def test_a_binding_holds_where_it_cannot_be_saved(card, tmp_path, monkeypatch):
    monkeypatch.setattr(find_driver(card.profile), "_bindings", {})
    (tmp_path / "qgate").write_text("A file, where the folder would be.")
    card.plug_in("stethoscope", "laptop")
    assert recorded_from(card, "input=0") == "stethoscope"
    card.plug_in("laptop")
    assert recorded_from(card, "input=0") == "not_found"


@pytest.mark.requirement("DEV-010")
def test_a_default_that_has_moved_to_another_input_is_refused(choose):
    assert choose(None, [LAPTOP, SCOPE], default=1) == 1
    assert "has changed" in choose(None, [LAPTOP], default=0)
    assert "has changed" in choose(None, [LAPTOP, SCOPE], default=0)


@pytest.mark.requirement("DEV-010")
@pytest.mark.parametrize("wanted", [SCOPE, "USB Stethoscope: Audio", "hw:1,0", 1])
def test_a_stethoscope_is_found_under_another_card_number(choose, wanted):
    assert choose(wanted, [LAPTOP, SCOPE]) == 1
    webcam = "Webcam: USB Audio (hw:1,0)"
    assert choose(wanted, [LAPTOP, webcam, SCOPE.replace("hw:1", "hw:2")]) == 2
    assert isinstance(choose(wanted, [LAPTOP, webcam]), str)


@pytest.mark.requirement("DEV-010")
@pytest.mark.parametrize(
    ("wanted", "number"),
    [
        ("stethoscope", 1),
        ("Microphone (USB Stethoscope)", 1),
        ("stethoscope wasapi", 5),
        ("Microphone Array (Realtek Audio)", 4),
    ],
)
def test_a_name_that_matches_once_for_each_host_api_is_not_ambiguous(choose, wanted, number):
    assert choose(wanted, WINDOWS) == number


@pytest.mark.requirement("DEV-010")
def test_a_name_that_fits_two_devices_is_refused(choose):
    assert "fits several inputs" in choose("Microphone", WINDOWS)
    twins = [SCOPE, SCOPE.replace("hw:1", "hw:2")]
    assert "fits several inputs" in choose("stethoscope", twins)
    assert choose(twins[1], twins) == 1


@pytest.mark.requirement("DEV-007")
def test_a_probe_lists_each_input_by_the_name_to_set(card):
    card.plug_in("default", "stethoscope")
    found = find_driver(card.profile).probe(card.profile)
    assert {(each.address, each.description) for each in found} == {
        ("default", "ALSA"),
        ("stethoscope", "ALSA"),
    }


@pytest.mark.requirement("DEV-002")
def test_a_portaudio_that_fails_to_start_is_named_and_tried_again(card, monkeypatch):
    library = find_driver(card.profile).sounddevice

    def fail():
        raise library.PortAudioError("PulseAudio_Initialize: Can't connect to server", -9999)

    with monkeypatch.context() as broken:
        broken.setattr(library, "_initialize", fail)
        with pytest.raises(DeviceError, match=r"PortAudio failed to start .*PulseAudio"):
            capture(card.profile, 0.05)
    assert recorded_from(card) == "default"


@pytest.mark.requirement("DEV-001")
def test_portaudio_is_not_restarted_under_a_stream_that_is_being_opened(set_up, monkeypatch):
    set_up(SoundCard).play(np.zeros((100, 1)))
    profile = load_profile("audio")
    driver = find_driver(profile)
    library, restarts = driver.sounddevice, []
    other_take = threading.Thread(target=driver.probe, args=[profile])

    class Interrupted(library.InputStream):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            monkeypatch.setattr(library, "_initialize", lambda: restarts.append("initialize"))
            other_take.start()
            other_take.join(0.3)

    monkeypatch.setattr(library, "InputStream", Interrupted)
    with driver.connect(profile):
        other_take.join()
    assert restarts == []


@pytest.mark.requirement("DEV-010")
@pytest.mark.parametrize("wanted", ["steth", "hw:1,0", 1, None])
def test_a_card_that_another_program_holds_is_not_called_unplugged(
    wanted, choose, card, tmp_path, monkeypatch
):
    files = {
        "cards": " 1 [Stethoscope    ]: USB-Audio - USB Stethoscope\n      Maker at usb-1\n",
        "card1/pcm0c/info": "card: 1\ndevice: 0\nid: USB Audio\nname: USB Audio\nsubname: x\n",
        "card1/pcm0c/sub0/status": "state: RUNNING\nowner_pid   : 1234\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(find_driver(card.profile), "_ALSA", tmp_path)
    assert choose(wanted, [LAPTOP, SCOPE], default=1) == 1

    assert choose(wanted, [LAPTOP]).startswith(f"another program holds the input {SCOPE!r}")
    assert "another program" not in choose("ring", [LAPTOP])
    (tmp_path / "card1/pcm0c/sub0/status").write_text("closed\n")
    assert "another program" not in choose(wanted, [LAPTOP])
